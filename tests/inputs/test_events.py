"""Events as FSL, AFNI and SPM write them, and in other units than seconds."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.stats import gamma

from fluxconn.files.matlab import load_nested
from table_folders import DOWN, check, matlab_cells, put

FRAMES, TR = 150, 2
BLOCKS = [12, 92, 172, 252]
REGRESS = {"clean": {"regress_task": "all"}}


def evoked(onsets, duration, weights=None):
    """A plain convolution on a fine grid, independent of nilearn's."""
    times = np.arange(0, FRAMES * TR, 0.1)
    drive = np.zeros(len(times))
    for onset, weight in zip(onsets, weights or [1] * len(onsets), strict=True):
        drive[round(onset * 10) : round((onset + duration) * 10)] += weight
    response = gamma.pdf(times[:320], 6) - gamma.pdf(times[:320], 16) / 6
    signal = np.convolve(drive, response)[: len(times) : 10 * TR]
    return signal / signal.std()


def study(folder, events, signal=None, runs=(1,), tr=TR, top=REGRESS, **settings):
    for run in runs:
        values = np.random.default_rng(run).normal(size=(FRAMES, 4))
        if signal is not None:
            values[:, :2] += 1.5 * signal[:, None]
        put(folder / f"a_{run}.tsv", values)
    return check(folder, "{subject}_{run}.tsv", top=top, events=events, tr=tr, **DOWN, **settings)


def table(onsets, duration, **more):
    rows = [["onset", "duration", "trial_type", *more]]
    durations = np.broadcast_to(duration, len(onsets))
    rows += zip(onsets, durations, ["faces"] * len(onsets), *more.values(), strict=True)
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def edge_left(checked, folder):
    return np.corrcoef(checked.cleaned("sub-a_run-1", folder / "stored").values.T)[0, 1]


def rows(checked, run=1):
    return checked.events(f"sub-a_run-{run}")[["onset", "duration"]].to_numpy().tolist()


@pytest.mark.parametrize("tool", ["fsl", "afni", "spm", "table"])
def test_a_response_that_follows_the_weights_is_removed(tmp_path, tool):
    onsets, ratings = list(range(10, 280, 14)), [-2, 0, 1, -1, 2] * 4
    pairs = list(zip(onsets, ratings, strict=True))
    put(tmp_path / "fsl/rating.txt", "".join(f"{onset} 3 {rating}\n" for onset, rating in pairs))
    put(tmp_path / "afni/trial.1D", " ".join(f"{onset}*{rating}:3" for onset, rating in pairs))
    put(tmp_path / "events.txt", table(onsets, 3, modulation=ratings))
    pmod = {"name": matlab_cells(["rating"]), "param": matlab_cells([ratings]), "poly": matlab_cells([1])}
    cells = {"names": ["trial"], "onsets": [onsets], "durations": [3]}
    savemat(tmp_path / "c.mat", {name: matlab_cells(items) for name, items in cells.items()} | {"pmod": pmod})
    events = {
        "fsl": "fsl/{condition}.txt",
        "afni": "afni/{condition}.1D",
        "spm": "c.mat",
        "table": "events.txt",
    }
    checked = study(tmp_path, events[tool], evoked(onsets, 3, ratings))
    assert np.corrcoef(checked.series("sub-a_run-1").values.T)[0, 1] > 0.6
    assert abs(edge_left(checked, tmp_path)) < 0.15


@pytest.mark.parametrize("text", ["30 120 210\n", "120 30 210\n", "30 120\n"])
def test_a_row_that_could_be_afnis_or_fsls_is_never_guessed(tmp_path, text):
    put(tmp_path / "t/faces.txt", text)
    assert "Set input.events_format to afni" in study(tmp_path, "t/{condition}.txt").errors
    assert "input.event_duration" in study(tmp_path, "t/{condition}.txt", events_format="afni").errors
    expected = [[onset, 30] for onset in sorted(map(int, text.split()))]
    assert rows(study(tmp_path, "t/{condition}.txt", event_duration={"faces": 30})) == expected


def test_each_run_takes_its_own_row_of_an_afni_file(tmp_path):
    put(tmp_path / "t/faces.1D", "# faces\n10:20 200:30 \n*\n250:5 *\n")
    put(tmp_path / "t/houses.1D", "-1:1\n160:10\n-1:1 *\n")
    checked = study(tmp_path, "t/{condition}.1D", runs=(1, 2, 3))
    assert [rows(checked, run) for run in (1, 2, 3)] == [[[10, 20], [200, 30]], [[160, 10]], [[250, 5]]]
    assert rows(study(tmp_path, "t/{condition}.1D", select={"run": ["3"]}), 3) == [[250, 5]]
    assert "has 3 rows, one for each run" in study(tmp_path, "t/{condition}.1D", runs=(4,)).errors


def test_a_value_for_each_frame_becomes_events(tmp_path):
    put(tmp_path / "t/faces.txt", np.repeat([0.0, 1, 0, 1, 0], [10, 20, 90, 10, 20]))
    assert rows(study(tmp_path, "t/{condition}.txt")) == [[20, 40], [240, 20]]


def test_scans_taken_for_seconds_get_a_warning_and_a_setting(tmp_path):
    put(tmp_path / "events.txt", table([onset // TR for onset in BLOCKS], 10))
    assert "under half of the run. If they count scans" in study(tmp_path, "events.txt").warnings
    checked = study(tmp_path, "events.txt", evoked(BLOCKS, 20), events_unit="scans")
    assert "events_unit" not in checked.warnings
    assert abs(edge_left(checked, tmp_path)) < 0.15
    assert "events_unit" not in study(tmp_path, "events.txt", events_unit="seconds").warnings


@pytest.mark.parametrize(
    ("onsets", "duration", "tr", "said"),
    [
        (np.multiply(BLOCKS, 1000), 20_000, 2, "input.events_unit: milliseconds"),
        (np.add(BLOCKS, 1.6e9), 20, 2, "count from the run's first frame"),
        (np.subtract(BLOCKS, 1000), 20, 2, "end before the run starts"),
        (BLOCKS, 20_000, 2, "last longer than the run"),
        (range(10, 280, 10), 250, 2, "durations are in milliseconds"),
        (BLOCKS, np.add(BLOCKS, 20), 2, "times at which the events end"),
        (range(5, 145, 10), 5, 0.72, "input.events_unit: scans"),
        (range(5, 145, 10), 5, 1.5, "input.events_unit: scans"),
        (np.divide(BLOCKS, 60), 0.3, 2, "under half of the run"),
    ],
)
def test_values_that_cannot_be_this_runs_seconds_are_named_with_no_cleaning(
    tmp_path, onsets, duration, tr, said
):
    put(tmp_path / "events.txt", table(onsets, duration))
    checked = study(tmp_path, "events.txt", runs=(1, 2, 3), tr=tr, top=None)
    assert checked.warnings.count(said) == 1


def test_spms_conditions_ask_for_their_unit_unless_only_one_fits(tmp_path):
    def save(onsets):
        cells = {"names": ["faces", "none"], "onsets": [onsets, np.empty(0)], "durations": [10, 0]}
        savemat(tmp_path / "c.mat", {name: matlab_cells(items) for name, items in cells.items()})

    save(BLOCKS)
    assert rows(study(tmp_path, "c.mat")) == [[onset, 10] for onset in BLOCKS]
    save(np.divide(BLOCKS, TR))
    assert "Set input.events_unit" in study(tmp_path, "c.mat").errors
    assert rows(study(tmp_path, "c.mat", events_unit="scans")) == [[onset, 20] for onset in BLOCKS]


def test_an_spm_design_gives_each_run_its_session_in_its_own_unit(tmp_path):
    sessions = np.zeros((1, 2), dtype=[("U", object)])
    for place, onsets in enumerate(([5.0, 130.0], [20.0, 140.0])):
        unmodulated = {"name": "none", "h": 0}
        sessions[0, place]["U"] = {
            "name": matlab_cells(["go"]),
            "ons": onsets,
            "dur": [3, 4],
            "P": unmodulated,
        }
    savemat(tmp_path / "SPM.mat", {"SPM": {"Sess": sessions, "xBF": {"UNITS": "scans"}}})
    checked = study(tmp_path, "SPM.mat", runs=(1, 2))
    assert [rows(checked, run) for run in (1, 2)] == [[[10, 6], [260, 8]], [[40, 6], [280, 8]]]


def test_nested_variables_of_version_7_3_read_as_earlier_ones(tmp_path):
    with h5py.File(tmp_path / "new.mat", "w", userblock_size=512) as file:

        def stored(name, values, kind):
            dataset = file.create_dataset(
                name, data=values, dtype=h5py.ref_dtype if kind in ("cell", "") else None
            )
            if kind:
                dataset.attrs["MATLAB_class"] = np.bytes_(kind)
            return dataset.ref

        names = [[stored(f"#refs#/{name}", np.uint16([[ord(name)]]), "char")] for name in "ab"]
        numbers = [[stored(f"#refs#/{number}", [[number, 5.0]], "double")] for number in (1.0, 2.0)]
        stored("U/name", names, "")
        stored("U/ons", numbers, "")
        stored("names", names, "cell")
    structs = np.array([[("a", [1.0, 5.0]), ("b", [2.0, 5.0])]], dtype=[("name", object), ("ons", object)])
    savemat(tmp_path / "old.mat", {"U": structs, "names": matlab_cells(["a", "b"])})
    for name in ("new.mat", "old.mat"):
        assert load_nested(tmp_path / name, "names") == ["a", "b"]
        loaded = [(struct["name"], list(struct["ons"])) for struct in load_nested(tmp_path / name, "U")]
        assert loaded == [("a", [1, 5]), ("b", [2, 5])]


def test_afnis_onsets_need_not_be_in_order(tmp_path):
    put(tmp_path / "ev/faces.1D", "92 12 252\n30 210 100\n")
    checked = study(tmp_path, "ev/{condition}.1D", runs=(1, 2), event_duration=20)
    assert rows(checked, 2) == [[30, 20], [100, 20], [210, 20]]


def test_afnis_global_times_are_not_taken_for_milliseconds(tmp_path):
    put(tmp_path / "ev/faces.1D", "12\n92\n172\n252\n392\n472\n")
    warnings = study(tmp_path, "ev/{condition}.1D", runs=(1, 2), event_duration=20).warnings
    assert "global times" in warnings
    assert "milliseconds" not in warnings


def test_a_code_is_no_onset_and_no_weight(tmp_path):
    put(tmp_path / "ev/a.tsv", table([12, -999, 172, 252], 20, modulation=[2, 2, -9999, 3]))
    events = study(tmp_path, "ev/a.tsv").events("sub-a_run-1")
    assert events[["onset", "weight"]].to_numpy().tolist() == [[12, 2], [172, 1], [252, 3]]


def test_conditions_under_another_heading_are_pointed_out(tmp_path):
    put(tmp_path / "ev/a.tsv", table(BLOCKS, 20).replace("trial_type", "condition"))
    assert 'rename "condition" to trial_type' in study(tmp_path, "ev/a.tsv").warnings
