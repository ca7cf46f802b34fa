"""Inter-subject functional correlation. Private: reach it by name."""

from fluxconn.methods.isfc.method import InterSubject

__all__ = ["InterSubject"]
