"""QC-FC against SciPy, on a null cohort and on one with a planted artefact."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fluxconn.report.motion import large_motion
from fluxconn.report.qcfc import motion_correlations


def cohort(artefact, people=60, regions=40):
    """Motion adds most to short edges."""
    rng = np.random.default_rng(0)
    positions, motion = rng.uniform(-60, 60, (regions, 3)), rng.gamma(3, 0.04, people)
    first, second = np.triu_indices(regions, 1)
    distance = np.linalg.norm(positions[first] - positions[second], axis=1)
    edges = rng.normal(0.3, 0.1, (people, len(first))) + artefact * np.outer(motion, np.exp(-distance / 50))
    return motion, edges, positions, distance


def test_it_equals_scipy_with_missing_edges():
    motion, edges, positions, distance = cohort(3, regions=12)
    edges[:7, :11] = np.nan
    tests = [stats.pearsonr(motion[np.isfinite(edge)], edge[np.isfinite(edge)]) for edge in edges.T]
    r, p = np.array(tests).T
    summary = motion_correlations(zip(motion, edges, strict=True), positions).summary().iloc[0]
    assert summary["median_abs_r"] == pytest.approx(np.median(np.abs(r)))
    assert summary["share_significant"] == pytest.approx((p < 0.05).mean())
    assert summary["distance_rho"] == pytest.approx(stats.spearmanr(r, distance).statistic)
    assert summary["distance_rho"] < -0.5


def test_without_an_artefact_it_is_what_chance_gives():
    motion, edges, positions, _ = cohort(0)
    summary = motion_correlations(zip(motion, edges, strict=True), positions).summary().iloc[0]
    assert summary["median_abs_r"] == pytest.approx(summary["median_abs_r_by_chance"], rel=0.1)
    assert summary["share_significant"] == pytest.approx(0.05, abs=0.02)


def test_large_motion_that_is_left_in_is_flagged():
    runs = pd.DataFrame({"mean_fd": [0.1, 0.8, np.nan], "max_fd": [6, 2, np.nan]})
    restless, jumping = large_motion(runs, censors_frames=False)
    assert "1 run with a mean FD above 0.55 mm (up to 0.80 mm)" in restless and "In 1 run" in jumping
    assert large_motion(runs[:1], censors_frames=True) == []
