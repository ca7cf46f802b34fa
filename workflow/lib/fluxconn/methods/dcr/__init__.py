"""Dynamic connectivity regression. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.dcr.method import Dcr

__all__ = ["Dcr"]
