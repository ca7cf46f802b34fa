"""calibrate tells a sound test from an unsound one, reuses fits, and reaches the report."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fluxconn.cli import main
from fluxconn.findings.calibration import calibration_sentences, interval
from fluxconn.pipeline.calibration.calibrate import Calibration
from fluxconn.pipeline.calibration.studies import Relabelling
from fluxconn.pipeline.engine.analyse import complete, start
from fluxconn.plugin import GroupSettings, Method, Result, Stage
from fluxconn.plugin.stats import Design
from null_designs import switch
from studies import autocorrelated

GROUP = np.array(["control", "patient"] * 15)


class Stretches(Method[GroupSettings]):
    """Compares the longest stretch above the mean, which gaps cut short."""

    name = "stretches"
    fits = 0

    @classmethod
    def needs(cls, settings):
        return settings.needs()

    def stages(self):
        return [Stage("fit", self.fit, ignores=GroupSettings.TESTING)]

    def fit(self, unit):
        Stretches.fits += 1
        longest = []
        for series in map(self.cohort.series, self.cohort.runs):
            flags = ("".join(map(str, 1 * (series.values[part, 0] > 0))) for part in series.segments())
            longest.append(max(map(len, "0".join(flags).split("0"))))
        return {"longest": np.array(longest)}

    def finish(self):
        values, patient = self.outputs("fit")[0]["longest"], self.cohort.run_covariates["group"] == "patient"
        return Result(summary={"p": stats.ttest_ind(values[patient], values[~patient]).pvalue})


def calibrated(method, censored=0.0, studies=40, stay=0, **settings):
    rng = np.random.default_rng(0)
    data = [autocorrelated(rng, 120, 5) for _ in GROUP]
    data = [switch(own, rng, 0.8, *rng.integers(stay, 2 * stay, 2)) if stay else own for own in data]
    for values in data[1::2]:
        values[rng.random(120) < censored] = np.nan
    instance, _ = start(method, data, 2, pd.DataFrame({"group": GROUP}), settings=settings)
    complete(instance)
    return Calibration(instance, studies, np.inf).run()


def test_a_plugin_is_sound_without_censoring_and_its_fit_is_reused():
    Stretches.fits = 0
    (record,) = calibrated(Stretches, covariates="group")
    assert record["null"] == "relabelled" and record["false_findings"] <= 6
    assert Stretches.fits == 1 + sum(own["studies"] for own in record["power"])


def test_the_same_plugin_is_unsound_where_one_group_is_censored():
    (record,) = calibrated(Stretches, 0.3, 20, covariates="group")
    assert record["null"] == "gaps" and record["false_findings"] > 10
    assert "do not trust" in calibration_sentences(record)[0]


def test_the_least_effect_is_that_of_the_t_distribution():
    (record,) = calibrated("group_test", studies=100, covariates="group", threshold_free=False)
    reach = (stats.t.isf(0.025 / 10, 28) + stats.t.isf(0.2, 28)) * np.sqrt(2 / 15)
    assert record["false_findings"] <= 11
    assert record["smallest"] == pytest.approx(reach, rel=0.4)


def test_relabelling_keeps_people_whole_and_each_sites_make_up():
    person = np.arange(48) // 2
    table = pd.DataFrame({"group": 1.0 * (person % 4 == 0), "task": list("ab" * 24), "site": person // 8})
    design, rng = (
        Design(table.astype({"site": str}), person, ["group*task"], ["site"]),
        np.random.default_rng(0),
    )
    new = Relabelling(design, rng).draw(rng)[0]
    assert (new["group"] != table["group"]).any() and (new["task"] != table["task"]).any()
    assert (new.groupby(person).nunique() == [1, 2, 1]).all(axis=None)
    assert list(new.groupby("site")["group"].sum()) == [4, 4, 4]


def test_the_interval_is_scipys():
    for found in (0, 7, 50):
        assert interval(found, 50) == pytest.approx(tuple(stats.binomtest(found, 50).proportion_ci()))


def test_the_command_prints_its_result_and_puts_it_in_the_report(tmp_path, capsys):
    rng = np.random.default_rng(1)
    for person in range(12):
        np.save(tmp_path / f"{person}.npy", autocorrelated(rng, 80, 5))
    pd.DataFrame({"group": GROUP[:12]}).to_csv(tmp_path / "people.csv", index_label="subject")
    (config := tmp_path / "config.yaml").write_text(
        "input: {format: tables, root: ., pattern: '{subject}.npy', layout: time_by_region, "
        "participants: people.csv}\n"
        "analyses: {a: {method: group_test, covariates: group, permutations: 99, threshold_free: false}}\n"
    )
    assert main(["calibrate", str(config), "--only", "b"]) == 1
    assert main(["calibrate", str(config), "--studies", "20"]) == 0
    assert "of 20 null studies" in capsys.readouterr().out
    provenance = json.loads((tmp_path / "results/provenance.json").read_text())
    assert provenance["analyses"]["a"]["calibration_tests"][0]["studies"] == 20
    page = tmp_path / "results/report.html"
    assert "of 20 null studies" in page.read_text() and "Do not trust" not in page.read_text()

    (stored,) = (tmp_path / "results").glob("*/calibration.json")
    stored.write_text(re.sub(r'"false_findings": \d+', '"false_findings": 15', stored.read_text()))
    assert main(["run", str(config)]) == 0
    assert "in 15 of 20 null studies. Do not trust" in page.read_text().split('<details class="more">')[0]


@pytest.mark.parametrize(
    "method, settings, tests",
    [
        ("sliding_window", {"window": 30, "surrogates": 0, "states": 2}, ["covariates against the states"]),
        (
            "pooled_states",
            {"states": 2, "subgroups": 1, "held_out": False},
            ["covariates against the states", "covariates"],
        ),
    ],
)
def test_the_test_of_states_is_calibrated_with_its_controls(method, settings, tests, monkeypatch):
    # Each planted study of the networks is a whole new fit, so one size of effect has to do.
    monkeypatch.setattr("fluxconn.pipeline.calibration.calibrate._SHARES", (0.9,))
    records = calibrated(method, studies=10, stay=15, covariates=["group"], permutations=99, **settings)
    assert [record["test"] for record in records] == tests
    assert records[0]["false_findings"] <= 2 and 0.5 <= records[0]["smallest"] <= 5


def test_the_signal_planted_for_stimulus_locked_has_a_conditional_network():
    (record,) = calibrated("stimulus_locked", studies=10, bandwidth="whole", draws=99)
    assert record["false_findings"] <= 2 and record["smallest"] is not None
