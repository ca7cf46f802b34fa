"""Sparse coupling from cross-spectra. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.csd.method import CrossSpectral

__all__ = ["CrossSpectral"]
