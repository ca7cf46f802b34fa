"""Sparse coupled logistic regression. Private: reach it by name."""

from fluxconn.methods.slr.method import SparseCoupledLogistic

__all__ = ["SparseCoupledLogistic"]
