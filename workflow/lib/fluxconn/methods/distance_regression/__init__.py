"""Distance regression. Private: reach it by name, through a config or `fluxconn.analyse`."""

from fluxconn.methods.distance_regression.method import DistanceRegression

__all__ = ["DistanceRegression"]
