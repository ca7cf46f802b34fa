"""Denoising against nilearn's `signal.clean`, against plain least squares and against known signals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nilearn import signal

from fluxconn.core.errors import InputError
from fluxconn.signal.cleaning.denoise import Recording, denoise
from fluxconn.signal.cleaning.task import condition_frames, task_regressors

BAND = (0.009, 0.08)


def recording(frames=200, censored=(), seed=0, regressors=4, tr=2.0):
    rng = np.random.default_rng(seed)
    nuisance = pd.DataFrame(rng.normal(size=(frames, regressors)).cumsum(axis=0)).add_prefix("c")
    values = 100 + rng.normal(size=(frames, 3)) + nuisance.to_numpy() @ rng.normal(size=(regressors, 3))
    return Recording(values, tr, ~np.isin(np.arange(frames), censored), nuisance)


def by_nilearn(run, detrend, band):
    low, high = band or (None, None)
    kept = None if run.usable.all() else np.flatnonzero(run.usable)
    confounds = run.regressors.to_numpy(copy=True) if len(run.regressors.columns) else None
    return signal.clean(
        run.values.copy(),
        detrend=detrend,
        standardize=None,
        confounds=confounds,
        sample_mask=kept,
        high_pass=low,
        low_pass=high,
        t_r=run.tr,
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("regressors", [0, 4])
@pytest.mark.parametrize("detrend", [False, True])
@pytest.mark.parametrize(
    ("band", "censored"),
    [(None, ()), (BAND, ()), ((0.01, None), ()), ((None, 0.1), ()), (BAND, (20, 50, 51, 70, 71, 72))],
)
def test_equals_nilearn(band, censored, detrend, regressors):
    run = recording(censored=censored, regressors=regressors)
    series, _ = denoise([run], detrend, band)
    np.testing.assert_allclose(series.values, by_nilearn(run, detrend, band), atol=1e-8)
    assert list(series.frames) == [frame for frame in range(200) if frame not in censored]


def test_the_trend_is_fitted_on_the_real_time_axis():
    run = recording(censored=range(40, 90))
    design = np.column_stack([np.ones(200), np.arange(200), run.regressors])[run.usable]
    kept = run.values[run.usable]
    np.testing.assert_allclose(
        denoise([run], True)[0].values, kept - design @ np.linalg.lstsq(design, kept)[0], atol=1e-8
    )


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    censored=st.sets(st.integers(0, 199), max_size=60),
    band=st.sampled_from([None, BAND]),
    detrend=st.booleans(),
)
def test_what_censored_frames_hold_never_matters(censored, band, detrend):
    run, spoilt = recording(censored=list(censored)), recording(censored=list(censored))
    spoilt.values[~run.usable] = np.nan
    spoilt.regressors.loc[~run.usable] = 1e6
    np.testing.assert_array_equal(
        denoise([run], detrend, band)[0].values, denoise([spoilt], detrend, band)[0].values
    )


def test_the_filter_never_runs_across_a_closed_gap():
    wave = np.sin(2 * np.pi * 0.03 * np.arange(400))[:, None]
    usable = np.arange(400) % 17 < 14
    found = denoise([Recording(wave, 1.0, usable)], band=BAND)[0].values
    closed = signal.butterworth(wave[usable], 1.0, BAND[1], BAND[0], copy=True)
    whole = signal.butterworth(wave, 1.0, BAND[1], BAND[0], copy=True)[usable]
    assert np.abs(found - whole)[:-20].max() < 0.02 < 0.1 < np.abs(closed - whole)[:-20].max()


@pytest.mark.filterwarnings("ignore")
def test_a_long_gap_disturbs_kept_frames_far_less_than_a_spline_would():
    whole, run = (recording(600, censored, regressors=0, tr=1.0) for censored in ((), range(100, 130)))
    truth = denoise([whole], True, BAND)[0].values[run.usable]
    error = (denoise([run], True, BAND)[0].values - truth).std()
    assert error < 0.3 * (by_nilearn(run, True, BAND) - truth).std()


def test_too_many_regressors_for_the_frames_are_counted_out():
    assert denoise([recording(100, regressors=25)], True, BAND)[1].left == 1
    with pytest.raises(
        InputError,
        match="100 frames kept, against 72 for the filter, 2 for mean and trend, and 26 regressors",
    ):
        denoise([recording(100, regressors=26)], True, BAND)
    with pytest.raises(InputError, match="30 frames are too few to filter"):
        denoise([recording(30, regressors=0)], band=BAND)
    with pytest.raises(InputError, match="0 frames kept"):
        denoise([recording(30, censored=range(30))])


def test_a_band_beyond_nyquist_is_said():
    run = recording(tr=8.0)
    series, _ = denoise([run], band=BAND)
    np.testing.assert_array_equal(series.values, denoise([run], band=(BAND[0], None))[0].values)
    assert "No low-pass" in series.warnings[0]
    with pytest.raises(InputError, match=r"not below 0.0625 Hz"):
        denoise([run], band=(0.1, None))


def test_constant_and_repeated_regressors_remove_nothing_more():
    run = recording()
    padded = Recording(
        run.values, 2.0, run.usable, run.regressors.assign(one=7.3, none=0.0, again=run.regressors["c0"] * 3)
    )
    np.testing.assert_allclose(
        denoise([padded], True, BAND)[0].values, denoise([run], True, BAND)[0].values, atol=1e-8
    )


def test_missing_and_flat_regions_stay_missing_and_spoil_no_other():
    run = recording(censored=[9])
    wider = Recording(
        np.column_stack([run.values, np.full(200, np.nan), np.full(200, 5.1)]),
        2.0,
        run.usable,
        run.regressors,
    )
    values = denoise([wider], True, BAND)[0].values
    np.testing.assert_allclose(values[:, :3], denoise([run], True, BAND)[0].values, atol=1e-10)
    assert np.isnan(values[:, 3:]).all()


def test_joined_runs_are_filtered_alone_and_regressed_together():
    runs = [recording(120, range(14), seed=1), recording(150, range(14), seed=2)]
    series, _ = denoise(runs, band=BAND)
    filtered = np.vstack(
        [
            signal.butterworth(np.hstack([run.values, run.regressors])[14:], 0.5, BAND[1], BAND[0], copy=True)
            for run in runs
        ]
    )
    design = np.column_stack([np.repeat(np.eye(2), [106, 136], axis=0), filtered[:, 3:]])
    np.testing.assert_allclose(
        series.values, filtered[:, :3] - design @ np.linalg.lstsq(design, filtered[:, :3])[0], atol=1e-8
    )
    assert series.joins == (120,) and list(series.frames) == [*range(14, 120), *range(134, 270)]
    assert denoise([recording(50), recording(50)])[0].segments() == [slice(0, 50), slice(50, 100)]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("band", [None, BAND])
def test_a_wholly_censored_run_adds_nothing_to_those_that_it_joins(band):
    good = recording(120, seed=1)
    series, freedom = denoise([recording(50, range(50)), good], True, band)
    alone, own = denoise([good], True, band)
    np.testing.assert_allclose(series.values, alone.values - alone.values.mean(axis=0), atol=1e-8)
    assert list(series.frames) == list(range(50, 170)) and freedom == own


def test_a_joined_run_with_one_frame_left_makes_no_region_flat():
    series, _ = denoise([recording(50, range(1, 50)), recording(120, seed=1)])
    assert series.values.shape == (121, 3) and np.isfinite(series.values).all()


EVENTS = pd.DataFrame(
    {"onset": [10.0, 40, 70], "duration": [10.0, 6, 10], "trial_type": ["2bk_a", "0bk", "2bk_b"]}
)


def test_task_regressors_are_the_events_convolved_with_the_response():
    from scipy.stats import gamma

    table = task_regressors(EVENTS, ["2bk_*", "0bk"], 60, 2.0)
    time = np.arange(60) * 2.0

    def rise(since):
        return gamma.cdf(time - since, 6) - gamma.cdf(time - since, 16) / 6

    assert np.corrcoef(table["task 2bk_*"], rise(10) - rise(20) + rise(70) - rise(80))[0, 1] > 0.999
    assert np.corrcoef(table["task 0bk"], rise(40) - rise(46))[0, 1] > 0.999
    assert task_regressors(EVENTS, ["all"], 60, 2.0).shape == (60, 3)


def test_a_conditions_frames():
    assert list(np.flatnonzero(condition_frames(EVENTS, ["0BK"], 60, 2.0))) == [20, 21, 22]
    assert list(np.flatnonzero(condition_frames(EVENTS, ["0bk"], 60, 2.0, delay=5))) == [23, 24, 25]
    with pytest.raises(InputError, match=r'no condition "1bk".*It has: 2bk_a, 0bk, 2bk_b'):
        condition_frames(EVENTS, ["1bk"], 60, 2.0)
    with pytest.raises(InputError, match="Are the onsets in seconds"):
        condition_frames(EVENTS.assign(onset=EVENTS["onset"] * 1000), ["0bk"], 60, 2.0)
