"""The tables and the summary of reliability."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fluxconn.core.measure import FeatureSet
from fluxconn.core.result import Result, Table
from fluxconn.methods.reliability.icc import FORM_NAMES, Form, Icc
from fluxconn.methods.reliability.identification import Trials, share_interval
from fluxconn.methods.reliability.visits import Visits

GRADES = {"poor": -np.inf, "fair": 0.4, "good": 0.6, "excellent": 0.75}
"""Each grade's least ICC (Cicchetti 1994), as studies of fMRI's reliability use them."""


@dataclass(frozen=True)
class Study:
    """What was compared, and how.

    by_correlation: as in `identify`. groups: into how many the people were split for identification.
    sites: how many the people come from; 0 if that is unknown.
    unswitching_runs: how many runs stay in one state throughout.
    """

    about: FeatureSet
    visits: Visits
    form: Form
    by_correlation: bool
    groups: int
    sites: int
    person_mean_removed: bool
    unswitching_runs: int


def add_tables(result: Result, study: Study, iccs: Icc, people: np.ndarray, trials: Trials) -> None:
    """people: for each feature, how many entered its ICC."""
    visits, names = study.visits, study.about.names
    places = names.drop(columns="feature")
    places = places.loc[:, (places != "").any()]
    table = names[["feature"]].assign(icc=iccs.estimate, ci_low=iccs.low, ci_high=iccs.high, subjects=people)
    known = table.dropna(subset="icc")
    lower_quartile, median, upper_quartile = known["icc"].quantile([0.25, 0.5, 0.75])
    grades = pd.cut(known["icc"], [*GRADES.values(), np.inf], right=False, labels=list(GRADES))
    result.summary |= {
        "subjects": len(visits.by_person),
        "single_visit": len(visits.single),
        "across": visits.across,
        "median_icc": median,
        "icc_quartiles": [lower_quartile, upper_quartile],
        "icc_grades": grades.value_counts(normalize=True, sort=False).to_dict(),
        "identified": None,
    }
    caption = f"Each feature's {FORM_NAMES[study.form]}, with its 95% interval and the people who enter it."
    result.tables["icc"] = Table(pd.concat([table, places], axis=1), caption)
    if len(trials.person):
        _add_identification(result, study, trials)


def _add_identification(result: Result, study: Study, trials: Trials) -> None:
    subjects, occasions = np.array(list(study.visits.by_person)), np.array(study.visits.names)
    table = pd.DataFrame(
        {
            "subject": subjects[trials.person],
            "target": occasions[trials.target],
            "database": occasions[trials.database],
            "identified": trials.identified,
            "best_match": subjects[trials.match],
            "own_similarity": trials.own,
            "best_other_similarity": trials.best_other,
            "candidates": trials.candidates,
        }
    )
    table = table.iloc[np.lexsort((trials.database, trials.target, trials.person))].reset_index(drop=True)
    share = float(trials.identified.mean())
    low, high = share_interval(share, len(set(trials.person)))
    result.summary |= {
        "identified": share,
        "identified_low": low,
        "identified_high": high,
        "identified_by_chance": float(np.mean(1 / trials.candidates)),
    }
    similarity = "Pearson's r" if study.by_correlation else "minus the distance, in standard deviations"
    caption = f"Each `target` visit against everyone's `database` visit. Similarity is {similarity}."
    result.tables["identification"] = Table(table, caption, show=False)
