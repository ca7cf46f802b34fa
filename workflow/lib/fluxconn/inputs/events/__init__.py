"""A run's events, in seconds, from the files of BIDS, FSL, AFNI, SPM or HCP."""

from fluxconn.inputs.events.layout import CONDITION_ROLE
from fluxconn.inputs.events.read import read_events

__all__ = ["CONDITION_ROLE", "read_events"]
