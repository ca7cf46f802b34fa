"""slr as a user meets it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from fluxconn import analyse
from fluxconn.core.errors import InputError
from fluxconn.figures import plots
from fluxconn.methods.slr import networks
from fluxconn.papers.simulate import bolton
from fluxconn.pipeline.engine.analyse import complete, start

DESIGN = bolton.Design((4, 4, 4), (bolton.Modulation(0, 1, 1), bolton.Modulation(2, 0, -1)))
QUICK = {"lambdas": 12, "permutations": 199}


def runs(people=13, design=DESIGN, frames=500, seed=0):
    return list(bolton.simulate(design, people, np.random.default_rng(seed), frames, noise_variance=0.4))


def matrix(result, name):
    return result.tables[name].data.iloc[:, 1:].to_numpy()


def drawn(method, result):
    with plots.style():
        figures = list(method.draw(result))
        for figure in figures:
            figure.figure.draw_without_rendering()
    return [figure.name for figure in figures]


@pytest.fixture(scope="module")
def study():
    """Patients lack the modulation from the first network to the second."""
    data = runs(14, frames=2400) + runs(12, bolton.Design(DESIGN.sizes, DESIGN.modulations[1:]), 2400, seed=1)
    people = pd.DataFrame({"dx": ["control"] * 14 + ["patient"] * 12})
    names = [f"{letter}{k}" for letter in "abc" for k in range(4)]
    method, warnings = start(
        "slr", data, participants=people, regions=names, settings={**QUICK, "group": "dx", "bootstraps": 40}
    )
    return method, complete(method, warnings)


def test_finds_the_networks_and_the_graph(study):
    result = study[1]
    network = result.tables["regions"].data.set_index("region")["network"]
    assert result.summary["networks"] == 3
    assert networks.purity(network.to_numpy(), DESIGN.labels) == 1
    edges = result.tables["graph"].data.query("weight != 0").set_index(["source", "target"])["weight"]
    assert np.sign(edges).to_dict() == {(network["a0"], network["b0"]): 1, (network["c0"], network["a0"]): -1}
    assert result.summary["subjects"] == {"training": 10, "tuning": 6, "validation": 10}
    assert result.summary["validation"]["coactivation_similarity"] > 0.9
    assert result.summary["validation"]["purity"] == 1
    assert result.warnings == []


def test_rows_are_sources_and_columns_targets(study):
    result = study[1]
    causal = result.tables["causal"].data.set_index("region")
    assert list(causal.index) == list(causal.columns)
    assert causal.loc["c0":"c3", "a0":"a3"].mean(axis=None) < -0.03
    assert abs(causal.loc["a0":"a3", "c0":"c3"].mean(axis=None)) < 0.005
    for kind in ("coactivation", "causal"):
        np.testing.assert_array_equal(
            matrix(result, kind), matrix(result, f"{kind}_onset") - matrix(result, f"{kind}_offset")
        )


def test_the_group_difference_is_found_where_it_is(study):
    table = study[1].tables["group_differences"].data
    found = table.query("p_fwe <= 0.05 and transition == 'combined' and kind == 'causal'")
    assert len(table) == 3 * 2 * 12 * 11
    assert set(found["source"].str[0] + found["target"].str[0]) == {"ab"}
    assert (found["difference"] < 0).all()
    assert set(table["group_b"]) == {"patient"}


def test_the_bootstrap_table_lines_up_with_the_matrices(study):
    table = study[1].tables["bootstrap"].data.query("transition == 'combined' and kind == 'coactivation'")
    same = table["source"].str[0] == table["target"].str[0]
    np.testing.assert_array_equal(
        table["estimate"], matrix(study[1], "coactivation")[~np.eye(12, dtype=bool)]
    )
    assert (table["low"] > 0)[same].all()
    assert (table["selection_frequency"] == 1)[same].all()
    assert (table["low"] > 0)[~same].mean() < 0.1


def test_the_lag_test_finds_the_modulation_and_not_its_reverse(study):
    found = study[1].tables["lagged"].data.query("p_fwe <= 0.05")
    signs = set(zip(found["source"].str[0] + found["target"].str[0], np.sign(found["effect"]), strict=True))
    assert {("ca", -1)} <= signs <= {("ca", -1), ("ab", 1)}
    assert "predicted another's next frame" in study[1].findings[1]


def test_draws_every_figure(study):
    expected = [
        "groups",
        "lagged",
        "couplings",
        "dendrogram",
        "graph",
        "transitions",
        "likelihood",
        "penalties",
        "selection",
    ]
    assert drawn(*study) == expected


def test_noise_gives_one_network_and_a_whole_report():
    noise = np.random.default_rng(0).standard_normal((6, 300, 5))
    method, warnings = start("slr", noise, settings={**QUICK, "split": [2, 1, 0], "xi": 0.5})
    result = complete(method, warnings)
    assert (result.summary["networks"], result.summary["validation"]) == (1, None)
    assert set(result.tables["regions"].data["xi_onset"]) == {0.5}
    assert "graph" not in drawn(method, result)


def test_runs_are_binarised_and_paired_one_by_one():
    data = {
        (str(person), "", "rest", str(run)): runs(1, seed=2 * person + run)[0]
        for person, run in np.ndindex(4, 2)
    }
    data["0", "", "rest", "0"][100:110] = np.nan
    plain = analyse("slr", data, networks=2, **QUICK)
    rescaled = {key: values.astype(float) * 50 + 1000 * int(key[3]) for key, values in data.items()}
    np.testing.assert_array_equal(
        matrix(analyse("slr", rescaled, networks=2, **QUICK), "causal"), matrix(plain, "causal")
    )
    assert plain.tables["subjects"].data["frame_pairs"].tolist() == [987, 998, 998, 998]
    assert plain.summary["networks"] == 2


def test_relatives_share_a_set():
    people = pd.DataFrame({"family": np.arange(12) // 3})
    result = analyse("slr", runs(12, frames=200), participants=people, families="family", **QUICK)
    assert (result.tables["subjects"].data["set"].groupby(people["family"]).nunique() == 1).all()


def test_deconvolution_changes_the_fit_and_its_warning_arrives():
    smooth = [lfilter(np.hanning(14), [1], run, axis=0)[14:] for run in runs(4)]
    with_it, without = (analyse("slr", smooth, tr=2, deconvolve=choice, **QUICK) for choice in (True, False))
    assert any("low-pass" in warning for warning in with_it.warnings)
    assert not any("low-pass" in warning for warning in without.warnings)
    assert not np.allclose(matrix(with_it, "coactivation"), matrix(without, "coactivation"))


def test_warns_that_slow_signals_make_causal_coupling_mirror_coactivation():
    slow = [lfilter([1], [1, -0.9], run, axis=0) for run in runs(13, bolton.Design((4, 4, 4), ()))]
    result = analyse("slr", slow, **QUICK)
    assert any("mirrors co-activation" in warning for warning in result.warnings)
    assert "no evidence that any region predicts" in result.findings[0]


def test_a_duplicated_region_is_named():
    data = [np.column_stack([run, run[:, 2]]) for run in runs(6)]
    result = analyse("slr", data, **QUICK)
    assert any("switches of 3, 13 almost perfectly" in warning for warning in result.warnings)
    assert np.isfinite(matrix(result, "causal")).all()


def test_a_constant_region_is_left_out_and_few_frames_are_flagged():
    data = runs(4, frames=150)
    data[1][:, 0] = 0
    result = analyse("slr", data, **QUICK)
    assert matrix(result, "causal").shape == (11, 11)
    assert any("Left out 1 region (1)" in warning for warning in result.warnings)
    assert any("frames for each parameter" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (runs(2), {}, r"2 subjects cannot be split into 3 sets .* `split: \[5, 3, 0\]`"),
        (
            runs(4),
            {"families": "f", "participants": pd.DataFrame({"f": ["x"] * 4})},
            "1 family cannot be split",
        ),
        (runs(3, frames=8), {}, r"Region 1 has \d onsets? in the training set"),
        (runs(3), {"deconvolve": True}, "needs the TR"),
        (runs(3), {"networks": 13}, "more than the 12 regions"),
        (runs(3), {"bootstraps": 10}, "too few for a selection frequency"),
        (runs(3), {"split": [1, 0, 1]}, "split"),
        (runs(3), {"xi": [0.5, 2]}, "xi"),
        (
            runs(9),
            {"group": "g", "participants": pd.DataFrame({"g": list("aaabbbccc")})},
            r"a \(3\), b \(3\), c",
        ),
        (np.random.default_rng(0).random((3, 5, 501)), {}, "at most 500 regions"),
    ],
)
def test_bad_input_gets_a_clear_error(data, options, message):
    with pytest.raises(InputError, match=message):
        analyse("slr", data, **options)
