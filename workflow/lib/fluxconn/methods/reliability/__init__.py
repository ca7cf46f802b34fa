"""Retest reliability: intraclass correlations, and the identification of people."""

from fluxconn.methods.reliability.method import Reliability

__all__ = ["Reliability"]
