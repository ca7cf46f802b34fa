"""SINGLE. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.single.method import Single

__all__ = ["Single"]
