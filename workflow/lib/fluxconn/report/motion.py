"""What the page says of head motion in the sample: its size, its size by group, and QC-FC."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import usable_regions
from fluxconn.core.wording import count, p_text
from fluxconn.findings.demographics import MOST_GROUPS, compare_means, in_stated_order
from fluxconn.report import qcfc
from fluxconn.results.series import read_array, read_series
from fluxconn.results.study import Study

# In mm. These are lenient limits: most studies exclude runs with less motion.
LARGE_MEAN_FD, LARGE_JUMP = 0.55, 5.0
# QC-FC reads each run again. This many give an edge's r a standard error of 0.03.
_MOST_PARTICIPANTS = 1000
_MOST_GROUPINGS = 3
CITATION = (
    "Ciric R, et al. (2017). Benchmarking of participant-level confound regression strategies for the "
    "control of motion artifact in studies of functional connectivity. NeuroImage 154:174-187."
)


@dataclass(frozen=True)
class Motion:
    """by_person: mean FD in mm. by_group: the same for each level of each factor that an analysis tests.

    correlations: None with too few participants.
    """

    by_person: pd.Series
    by_group: dict[str, dict[str, np.ndarray]]
    correlations: qcfc.MotionCorrelations | None


def cohort_motion(study: Study, name: str, kept: pd.DataFrame) -> Motion | None:
    """`kept`: the sample's rows of runs.tsv, each with its `stem`. None if motion is unknown."""
    runs = kept.dropna(subset="mean_fd")
    if runs.empty:
        return None
    cohort = study.provenance["cohorts"][name]
    by_person = runs.groupby("subject", sort=False)["mean_fd"].mean()
    correlations = None
    if len(by_person) >= qcfc.FEWEST_PARTICIPANTS:
        spaced = np.linspace(0, len(by_person) - 1, min(len(by_person), _MOST_PARTICIPANTS))
        stems = runs.groupby("subject")["stem"].agg(list)
        people = (
            (motion, _mean_edges([study._folder / stem for stem in stems[subject]], cohort["has_series"]))
            for subject, motion in by_person.iloc[spaced.round().astype(int)].items()
        )
        positions = np.array([cohort["regions"][axis] for axis in "xyz"], dtype=float).T
        correlations = qcfc.motion_correlations(people, positions)
        if np.isnan(correlations.r).all():
            correlations = None
    by_group = dict(list(dict(_by_group(study, name, runs)).items())[:_MOST_GROUPINGS])
    return Motion(by_person, by_group, correlations)


def _mean_edges(stems: list[Path], has_series: bool) -> np.ndarray:
    """A participant's edges, each averaged over the runs that have it."""
    edges = np.array([_edges(stem, has_series) for stem in stems])
    with np.errstate(invalid="ignore"):
        return np.nansum(edges, axis=0) / np.isfinite(edges).sum(axis=0)


def _edges(stem: Path, has_series: bool) -> np.ndarray:
    """The upper triangle of Pearson's r, or of the ready-made matrix."""
    if has_series:
        values = read_series(stem).values
        with np.errstate(invalid="ignore", divide="ignore"):
            network = np.atleast_2d(np.corrcoef(np.where(usable_regions(values), values, np.nan).T))
    else:
        network = np.asarray(read_array(stem, "matrix"), dtype=float)
    return network[np.triu_indices(len(network), 1)]


def _by_group(study: Study, cohort: str, runs: pd.DataFrame) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
    """Each factor's groups, as the analysis with the most participants has them."""
    abouts = [study[name].summary["about"] for name in study]
    abouts = [about for about in abouts if about["cohort"] == cohort and about.get("groups")]
    motion = runs.set_index(["subject", "session", "task", "run"])["mean_fd"]
    for about in sorted(abouts, key=lambda about: len(about["runs"])):
        ids = [tuple(run["id"]) for run in about["runs"]]
        table = pd.DataFrame({"subject": [run[0] for run in ids], "mean_fd": motion.reindex(ids).to_numpy()})
        for factor, labels in about["groups"].items():
            means = table.assign(label=labels).dropna().groupby(["label", "subject"])["mean_fd"].mean()
            order = in_stated_order(means.index.get_level_values("label"), about["levels"].get(factor, ()))
            if 1 < len(order) <= MOST_GROUPS:
                yield factor, {label: means[label].to_numpy() for label in order}


def motion_sentences(motion: Motion | None) -> list[str]:
    if motion is None:
        return [
            "Head motion is unknown, so its effect on the networks was not checked. Give the runs' "
            "confounds, or a participants' column called mean_fd."
        ]
    people = motion.by_person
    sentences = [
        f"Mean framewise displacement (FD) had a median of {people.median():.3f} mm over "
        f"{count(len(people), 'participant')}, and ranged from {people.min():.3f} to {people.max():.3f} mm."
    ]
    sentences += [_of_groups(factor, groups, len(people)) for factor, groups in motion.by_group.items()]
    if motion.correlations is None:
        return [
            *sentences,
            f"QC-FC was not measured: it needs {qcfc.FEWEST_PARTICIPANTS} participants who differ in FD.",
        ]
    return sentences + _of_qcfc(motion.correlations.summary().to_dict("records")[0])


def _of_groups(factor: str, groups: Mapping[str, np.ndarray], participants: int) -> str:
    means = ", ".join(
        f"{values.mean():.3f} mm ({label}, n = {len(values):,})" for label, values in groups.items()
    )
    test, p = compare_means(list(groups.values()))
    # The test is for independent groups, and these may be the same people in several sessions.
    independent = sum(map(len, groups.values())) <= participants
    evidence = f"; {test}, p = {p_text(p)}" if test and independent else ""
    return f"By {factor}, mean FD was {means}{evidence}."


def _of_qcfc(summary: Mapping[Any, Any]) -> list[str]:
    size = (
        f"Across {count(summary['participants'], 'participant')}, an edge's correlation with mean FD (QC-FC) "
        f"had a median absolute value of {summary['median_abs_r']:.3f}, where chance alone gives "
        f"{summary['median_abs_r_by_chance']:.3f}. It had an uncorrected p below 0.05 at "
        f"{summary['share_significant']:.0%} of edges."
    )
    if np.isnan(summary["distance_rho"]):
        return [
            size,
            "Its dependence on distance was not measured: that needs the regions' positions, from `atlas`.",
        ]
    return [
        size,
        f"Its rank correlation with the distance between regions was {summary['distance_rho']:.2f}.",
    ]


def large_motion(kept: pd.DataFrame, censors_frames: bool) -> list[str]:
    """A warning for each kind of large motion that the sample still has."""
    warnings = []
    if restless := int((kept["mean_fd"] > LARGE_MEAN_FD).sum()):
        warnings.append(
            f"The sample has {count(restless, 'run')} with a mean FD above {LARGE_MEAN_FD:g} mm (up to "
            f"{kept['mean_fd'].max():.2f} mm). A rule such as `motion: mean_fd <= {LARGE_MEAN_FD:g}` under "
            "`include` would exclude them."
        )
    if not censors_frames and (jumping := int((kept["max_fd"] > LARGE_JUMP).sum())):
        warnings.append(
            f"In {count(jumping, 'run')} the head moved more than {LARGE_JUMP:g} mm between two frames, "
            "and no frame was censored for motion. `clean.fd_threshold` would censor those frames."
        )
    return warnings
