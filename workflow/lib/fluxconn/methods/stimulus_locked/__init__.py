"""Stimulus-locked networks and the test for hubs (Tan et al. 2021). Private."""

from fluxconn.methods.stimulus_locked.method import StimulusLocked

__all__ = ["StimulusLocked"]
