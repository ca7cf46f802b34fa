"""A stored model's predictions for new people."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fluxconn.core.wording import count, listing
from fluxconn.methods.predict.feature_rows import FeatureRows
from fluxconn.methods.predict.nuisance import nuisance_basis
from fluxconn.methods.predict.stored import Model
from fluxconn.methods.predict.task import Rows
from fluxconn.stats.design import Design


def mismatches(model: Model, regions: list[str], estimator: str, design: Design) -> Iterator[str]:
    """Why the model cannot be applied to these data. estimator: its settings, as JSON."""
    trained = model.regions.tolist()
    if regions != trained:
        sides = {"here": set(regions) - set(trained), "in the model": set(trained) - set(regions)}
        odd = [f"only {side}: {listing(sorted(names), 6)}" for side, names in sides.items() if names]
        yield (
            f"model_from: the model was trained on {count(len(trained), 'region')}, which differ from the "
            f"{len(regions)} here ({'; '.join(odd) or 'their order differs'}). Use the same atlas and "
            "regions. A region that is missing in one run is left out for everyone, unless that run is: "
            "`include: {coverage: regions_missing == 0}`."
        )
    if estimator != model.estimator:
        yield f"model_from: the model's estimator was {model.estimator}, and here it is {estimator}."
    for name, values in model.covariates.items():
        if (values.dtype.kind == "f") != (design.table[name].dtype.kind == "f"):
            yield f'model_from: "{name}" is a number in one cohort and text in the other.'
    for target in design.covariates:
        values, classes = design.table[target], model.classes.tolist()
        if classes and (unknown := sorted(set(values) - set(classes))):
            yield (
                f'target: "{target}" holds {listing(unknown, 6)}, but the model knows only '
                f"{listing(classes)}. Give both cohorts the same `levels`, or leave those people out."
            )
        elif not classes and values.dtype.kind != "f":
            yield f'target: "{target}" is text, but the model predicts a number ({model.target}).'


def predictions(model: Model, rows: Rows, features: FeatureRows) -> np.ndarray:
    """Rows x the target's columns, as departures from the training mean.

    A site that the model knows is harmonised as in training, and any other by its own rows.
    """
    basis, adjustment = _basis(model, rows), model.adjustment
    if rows.design.blocks is not None:
        unseen = np.flatnonzero(~np.isin(rows.sites, model.sites))
        adjustment = adjustment.with_unseen_sites(features, basis, rows.sites, unseen)
    return adjustment.applied(features, basis, rows.sites).times(np.arange(len(rows)), model.weights)


def _basis(model: Model, rows: Rows) -> np.ndarray:
    """The new rows x the model's combinations of nuisance variables.

    A term's columns depend on whom they are made for, as a factor's do on its levels. So they are made for
    the training runs and the new ones together, and matched to the stored ones in the training rows.
    """
    trained_runs = len(model.subjects)
    columns = {
        name: np.concatenate([values, rows.design.table[name].to_numpy()])
        for name, values in model.covariates.items()
    }
    trained_people = pd.factorize(model.subjects)[0]
    new_people = trained_runs + (rows.design.person if model.by_run else rows.row_of_run)
    both = replace(
        rows.design,
        table=pd.DataFrame(columns, index=range(trained_runs + len(rows.runs))),
        people=np.concatenate([trained_people, new_people]),
        covariates=[],
        blocks=np.concatenate([model.sites, rows.run_sites]),
        families=None,
        twins=None,
    )
    nuisance = Rows(both, np.arange(len(both.table)), model.by_run).nuisance
    trained_rows = len(model.basis)
    basis = nuisance_basis(nuisance, np.arange(trained_rows))
    return np.asarray(basis[trained_rows:] @ (basis[:trained_rows].T @ model.basis))
