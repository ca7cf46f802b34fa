from fluxconn.methods.slr.method import SparseCoupledLogistic

__all__ = ["SparseCoupledLogistic"]
