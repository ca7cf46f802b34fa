"""The graphical lasso. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.glasso.method import GraphicalLasso

__all__ = ["GraphicalLasso"]
