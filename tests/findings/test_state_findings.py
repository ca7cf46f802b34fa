"""What is said of states: the shares that person, site and motion explain, and the units of effects."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import homogeneity_score

import fluxconn
from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Run, RunId, Series
from fluxconn.core.result import Result
from fluxconn.findings.state_effects import draw_state_effects
from fluxconn.findings.states import report_states
from fluxconn.measures.states import StatePath

SITES = list("aaaabbbb")
# Unequal runs, each with a gap, so that a row's place is not its frame's number.
FRAMES = [np.r_[0:40, 70 : 300 + 20 * person] for person in range(8)]


def reported(labels, sites=None, moved=None, mean_fd=(np.nan,) * 8):
    """The result and the warnings for these states in each of FRAMES. moved: displacements, by person."""
    runs = [
        Run(RunId(str(person)), 2.0, frames[-1] + 1, len(frames), mean_fd[person])
        for person, frames in enumerate(FRAMES)
    ]
    reader = SimpleNamespace(
        events=lambda run: None, displacement=lambda run: (moved or {}).get(int(run.subject))
    )
    regions, covariates = pd.DataFrame({"name": ["a"]}), pd.DataFrame(index=range(8))
    cohort = Cohort(runs, regions, np.ones(1, bool), covariates, None, True, reader, sites=sites)
    paths = [
        StatePath.of(Series(np.zeros((len(frames), 1)), frames, 2.0), frames, own)
        for frames, own in zip(FRAMES, labels, strict=True)
    ]
    result, warnings = Result(), []
    report_states(SimpleNamespace(cohort=cohort, settings=None, warn=warnings.append), result, paths, 2)
    return result, warnings


def by_row(values):
    return np.repeat(values, [len(frames) for frames in FRAMES])


def test_states_that_follow_the_site_are_put_down_to_it():
    rng = np.random.default_rng(0)
    labels = [
        (rng.random(len(frames)) < (0.95 if site == "a" else 0.05)).astype(int)
        for frames, site in zip(FRAMES, SITES, strict=True)
    ]
    result, warnings = reported(labels, SITES)
    site, person = (homogeneity_score(np.concatenate(labels), by_row(by)) for by in (SITES, range(8)))
    assert result.summary["states_explained_by"] == pytest.approx({"person": person, "site": site})
    assert f"the site, {site:.0%}" in result.findings[-1]
    assert any("mostly tell the site" in warning for warning in warnings)
    assert reported(labels, list("abababab"))[0].summary["states_explained_by"]["site"] < 0.01


def test_states_that_follow_motion_are_put_down_to_it_frame_by_frame():
    rng = np.random.default_rng(1)
    # Two fifths of the time, the head moves.
    moving = [(np.arange(frames[-1] + 1) + 25 * person) % 100 < 40 for person, frames in enumerate(FRAMES)]
    moved = {
        person: np.r_[np.nan, (0.4 * own + rng.uniform(0, 0.1, len(own)))[1:]]
        for person, own in enumerate(moving)
    }
    labels = [own[frames].astype(int) for own, frames in zip(moving, FRAMES, strict=True)]
    result, warnings = reported(labels, moved=moved)
    around = [
        np.nanmean(moved[person][max(frame - 2, 0) : frame + 3])
        for person, frames in enumerate(FRAMES)
        for frame in frames
    ]
    expected = homogeneity_score(np.concatenate(labels), pd.qcut(around, 5, labels=False))
    assert result.summary["states_explained_by"]["motion"] == pytest.approx(expected)
    (warning,) = warnings
    assert "mostly tell head motion" in warning and "Stricter censoring" in warning


def test_a_run_with_no_trace_counts_by_its_mean_motion_and_one_with_neither_is_left_out():
    labels = [np.full(len(frames), person % 2) for person, frames in enumerate(FRAMES)]
    result, _ = reported(labels, mean_fd=[0.1, 0.5] * 3 + [np.nan] * 2)
    assert result.summary["states_explained_by"]["motion"] == pytest.approx(1)


def test_unrelated_states_get_small_shares_and_no_warning():
    rng = np.random.default_rng(2)
    labels = [rng.integers(2, size=len(frames)) for frames in FRAMES]
    moved = {person: rng.random(frames[-1] + 1) for person, frames in enumerate(FRAMES)}
    result, warnings = reported(labels, SITES, moved)
    shares = result.summary["states_explained_by"]
    assert list(shares) == ["person", "site", "motion"] and max(shares.values()) < 0.02
    assert not warnings


def test_one_site_and_one_level_of_motion_get_no_share():
    result, _ = reported([frames % 2 for frames in FRAMES], ["a"] * 8, mean_fd=[0.2] * 8)
    assert list(result.summary["states_explained_by"]) == ["person"]


@pytest.mark.parametrize("tr, units", [(2, {"s", "per minute"}), (None, {"frames", "per 60 frames"})])
def test_effects_are_in_frames_where_the_tr_is_unknown(tr, units):
    rng = np.random.default_rng(3)
    visits = np.array([4, 20] * 8)
    signs = np.where(np.arange(160) // visits[:, None] % 2, 1, -1)
    data = rng.normal(size=(16, 160, 4)) + 3 * signs[..., None] * [1, 1, -1, -1]
    settings = {"estimator": "activity", "states": 2, "surrogates": 0, "change_points": False}
    people = pd.DataFrame({"pace": visits})
    result = fluxconn.analyse(
        "dynamics", data, tr=tr, participants=people, covariates=["pace"], permutations=199, **settings
    )
    effects = result.tables["effects"].data
    assert set(effects["unit"]) == {"share of time", *units}
    # A visit lasts `pace` frames.
    slopes = effects.query("measure in ['dwell_1', 'dwell_2']")["estimate"]
    np.testing.assert_allclose(slopes, tr or 1, rtol=0.1)
    (figure,) = draw_state_effects(result, SimpleNamespace())
    assert any(f"({unit})" in figure.figure.axes[0].get_ylabel() for unit in units)
