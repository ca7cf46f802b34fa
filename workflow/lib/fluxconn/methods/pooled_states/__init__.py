"""Pooled states. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.pooled_states.method import PooledStates

__all__ = ["PooledStates"]
