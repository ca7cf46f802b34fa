"""Change points from correlations across subjects. Private: reach it by name."""

from fluxconn.methods.ccpd.method import Ccpd

__all__ = ["Ccpd"]
