"""Sliding windows. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.sliding_window.method import SlidingWindow

__all__ = ["SlidingWindow"]
