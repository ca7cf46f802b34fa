"""Tables that name features, and what such a table says about where they lie."""

import pandas as pd

from fluxconn.core.correlation import edge_names
from fluxconn.core.estimator import Estimator
from fluxconn.core.measure import FeatureKind, FeatureSet, Measure

_NOUNS = {
    "edge": "edge",
    "seed": "edge",
    "region": "region",
    "pair": "network mean",
    "graph": "graph measure",
    "named": "measure",
}


def edge_features(regions: pd.DataFrame) -> pd.DataFrame:
    table = edge_names(regions)
    return table.assign(feature=table["region_a"] + " -- " + table["region_b"])


def region_features(regions: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame({"feature": regions["name"], "region_a": regions["name"]})


def feature_set(measure: Measure, table: pd.DataFrame) -> FeatureSet:
    """From a measure within a study, and a row for each of its features."""
    table = table.reset_index(drop=True)
    names = pd.DataFrame({"feature": table["feature"], "region_a": "", "region_b": ""}).assign(**table)
    kind = _kind(names, measure.region_table)
    unit = measure.unit or (_network_unit(measure.estimator) if measure._keeps_unit else "")
    return FeatureSet(
        kind, names, measure.region_table, _NOUNS[kind], measure._subject(), unit, measure.quantity
    )


def _network_unit(estimator: Estimator) -> str:
    return "Fisher's z" if estimator.correlation else estimator.name


def _kind(names: pd.DataFrame, regions: pd.DataFrame) -> FeatureKind:
    ends = names[["region_a", "region_b"]]
    if ends.isin(set(regions["name"])).all(axis=None):
        is_complete = len(names) == len(regions) * (len(regions) - 1) // 2
        return "edge" if is_complete and (ends.to_numpy() == edge_names(regions).to_numpy()).all() else "seed"
    if list(names["region_a"]) == list(regions["name"]):
        return "region"
    if "network_a" in names and "network_b" in names:
        return "pair"
    return "graph" if "measure" in names and "density" in names else "named"
