"""Point process analysis. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.ppa.method import PointProcess

__all__ = ["PointProcess"]
