"""A trained model as plain arrays, and the setting `model_from`, which names one."""

import json
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator

from fluxconn.core.data import Arrays
from fluxconn.core.earlier_results import OR_ANALYSIS_OF_THIS_CONFIG, PendingResult
from fluxconn.core.errors import InputError
from fluxconn.core.settings import InputPath
from fluxconn.core.wording import listing
from fluxconn.methods.predict.adjustment import Adjustment
from fluxconn.methods.predict.classes import ClassRule

PREFIX = "model_"
"""Begins the name of each of a result's arrays that belongs to its model."""
_ARRAYS, _SUMMARY = "arrays.npz", "summary.json"
_GROUPS = ("fitted", "adjustment", "rule", "covariates")


@dataclass(frozen=True)
class Model:
    """All that is needed to predict for new people. It was trained on every row of its analysis.

    target: the column's name. classes: as in `Task`. by_run: its rows were runs, and not people.
    estimator: its settings, as JSON. regions, features: their names and their number.
    frames: the length of the runs, or of the blocks that they were cut into.
    fitted: what the estimator learnt.
    basis: the training rows x the combinations of nuisance variables that `adjustment` has coefficients for.
    weights: features x the target's columns. target_mean: those columns' means, to which predictions are
        added.
    subjects, sites, fingerprints, covariates: an entry for each training run. The last holds each column of
        `adjust`, so that new people's values can be coded as these were.
    """

    target: str
    classes: np.ndarray
    by_run: bool
    estimator: str
    regions: np.ndarray
    features: int
    frames: int
    fitted: Arrays
    basis: np.ndarray
    adjustment: Adjustment
    weights: np.ndarray
    target_mean: np.ndarray
    rule: ClassRule
    subjects: np.ndarray
    sites: np.ndarray
    fingerprints: np.ndarray
    covariates: Arrays

    @property
    def has_sites(self) -> bool:
        """Whether its features had each site's mean taken out."""
        return bool((self.sites != "").any())

    def as_arrays(self) -> Arrays:
        """Named `model_FIELD`, or `model_FIELD_PART`."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        # A column's name may hold any character, so the columns are numbered.
        arrays["covariates"] = {"names": np.array(list(self.covariates), dtype=str)}
        arrays["covariates"] |= dict(enumerate(self.covariates.values()))
        arrays["adjustment"] = vars(self.adjustment)
        arrays["rule"] = self.rule._asdict()
        for group in _GROUPS:
            arrays |= {f"{group}_{part}": array for part, array in arrays.pop(group).items()}
        return {PREFIX + name: np.asarray(array) for name, array in arrays.items()}

    @classmethod
    def read(cls, path: Path) -> Self:
        """From an analysis's arrays.npz."""
        try:
            with path.open("rb") as file, np.load(file) as stored:
                arrays = {
                    name.removeprefix(PREFIX): stored[name] for name in stored if name.startswith(PREFIX)
                }
            return cls._from_arrays(arrays)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"model_from: {path} is damaged. Run its analysis again.") from error

    @classmethod
    def _from_arrays(cls, arrays: Arrays) -> Self:
        def parts(group: str) -> Arrays:
            start = f"{group}_"
            return {name.removeprefix(start): arrays[name] for name in arrays if name.startswith(start)}

        plain = {field.name: arrays[field.name] for field in fields(cls) if field.name not in _GROUPS}
        values: dict[str, Any] = {
            name: array if array.ndim else array.item() for name, array in plain.items()
        }
        columns = parts("covariates")
        return cls(
            fitted=parts("fitted"),
            adjustment=Adjustment(**parts("adjustment")),
            rule=ClassRule(**parts("rule")),
            covariates={name: columns[str(number)] for number, name in enumerate(columns["names"].tolist())},
            **values,
        )


def _holds_model(folder: Path) -> bool:
    try:
        with zipfile.ZipFile(folder / _ARRAYS) as stored:
            return {f"{PREFIX}weights.npy", f"{PREFIX}target.npy"} <= set(stored.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


def _model_file(path: Path) -> Path:
    """The file that holds the model, since a change to that file should rerun the analysis."""
    folder = path.parent if path.name in (_ARRAYS, _SUMMARY) else path
    if (folder / "analyses").is_dir():
        with_models = [analysis for analysis in sorted(folder.glob("analyses/*")) if _holds_model(analysis)]
        if len(with_models) != 1:
            names = listing(f"analyses/{analysis.name}" for analysis in with_models) or "none"
            raise ValueError(f"name one analysis of {folder}. Those with a model to apply: {names}")
        folder = with_models[0]
    if not (folder / _SUMMARY).is_file():
        raise ValueError(f"{path} is no analysis's folder, such as results/analyses/NAME")
    if not _holds_model(folder):
        raise ValueError(
            f"{folder} holds no model that can be applied. If `predict` trained one, run it again"
        )
    return folder / _ARRAYS


ModelPath = Annotated[InputPath, AfterValidator(_model_file), OR_ANALYSIS_OF_THIS_CONFIG]
"""Takes an analysis's folder, a results folder with one model, or the name of an analysis of this config."""


def source_settings(path: Path) -> dict[str, Any]:
    """The settings of the analysis that a `ModelPath` names, even if it has yet to run."""
    try:
        if isinstance(path, PendingResult):
            summary = path.summary
        else:
            summary = json.loads(path.with_name(_SUMMARY).read_text(encoding="utf-8"))
        method, settings = summary["method"], dict(summary["settings"])
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(f"`model_from`: {path.with_name(_SUMMARY)} cannot be read") from None
    if method != "predict":
        raise ValueError(f"`model_from` names an analysis of {method}, and not of predict")
    for name in ("model_from", "vary"):
        if settings.get(name):
            raise ValueError(
                f"`model_from` names an analysis with `{name}`, which stores no model of its own"
            )
    return settings
