"""Multivariate autoregression. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.mar.method import Autoregression

__all__ = ["Autoregression"]
