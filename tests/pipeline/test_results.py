"""What a study stores, and what a change makes it compute again."""

import json

import numpy as np
import pandas as pd
import pytest

import fluxconn
from fluxconn.files.tsv import read_tsv, write_tsv
from studies import run_here, write_run, write_study

PLUGIN = """
import numpy as np
from fluxconn.plugin import Method
from fluxconn.plugin import Needs
from fluxconn.plugin import Preparation
from fluxconn.plugin import Result
from fluxconn.plugin import Settings
from fluxconn.plugin import Stage
from beside import SCALE

class Centre(Preparation):
    def apply(self, series):
        return type(series)(series.values - series.values.mean(axis=0), series.frames, series.tr)

class Options(Settings):
    power: int = 2
    offset: float = 0
    covariates: list[str] = []

class Spread(Method[Options]):
    name = "spread"

    @classmethod
    def needs(cls, settings):
        return Needs(preparation=Centre(), covariates=settings.covariates)

    def stages(self):
        return [Stage("runs", self.one, len(self.cohort.runs), 0.01, ignores=["offset", "covariates"])]

    def one(self, unit):
        return {"mean": (self.cohort.series(self.cohort.runs[unit]).values ** self.settings.power).mean()}

    def finish(self):
        value = SCALE * np.mean([unit["mean"] for unit in self.outputs("runs")]) + self.settings.offset
        return Result(findings=["Done."], summary={"value": value})
"""
REST = {"method": "spread", "select": {"task": "rest"}}
FILM = {"method": "spread", "select": {"task": "film"}, "covariates": ["age"]}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "spread.py").write_text(PLUGIN)
    (tmp_path / "beside.py").write_text("SCALE = 1\n")

    def run(**analyses):
        config = write_study(
            tmp_path, analyses or {"rest": REST, "film": FILM}, 4, ("rest", "film"), plugins=["spread.py"]
        )
        return run_here(config)

    run()
    return run


def test_a_plugins_result_is_right(study, tmp_path):
    expected = np.mean([pd.read_csv(path, sep="\t").var(ddof=0) for path in tmp_path.glob("data/*rest.tsv")])
    assert fluxconn.load(tmp_path / "results")["rest"].summary["value"] == pytest.approx(expected)


def test_nothing_changed_does_nothing(study, tmp_path):
    write_run(tmp_path, 1)
    (tmp_path / "people.tsv").write_text((tmp_path / "people.tsv").read_text().replace("\t2\n", "\t9\n"))
    assert study() == []


def test_a_setting_reruns_only_the_stages_that_read_it(study):
    assert study(rest=REST | {"offset": 1}, film=FILM) == ["rest: tables and figures"]
    assert study(rest=REST | {"power": 4}, film=FILM) == ["rest: runs", "rest: tables and figures"]
    assert study()[-1] == "rest: tables and figures"


def test_an_input_reruns_only_what_uses_it(study, tmp_path):
    write_run(tmp_path, 2, "film", seed=9)
    assert study() == ["reading 1 run", "film: preparing 1 run", "film: runs", "film: tables and figures"]
    (tmp_path / "people.tsv").write_text((tmp_path / "people.tsv").read_text().replace("\t27\t", "\t28\t"))
    assert study() == ["film: tables and figures"]


def test_new_subjects_cost_only_their_own_reading(study, tmp_path):
    write_run(tmp_path, 5), write_run(tmp_path, 6)
    assert study()[:2] == ["reading 2 runs", "rest: preparing 2 runs"]


def test_analyses_share_a_preparation(study):
    assert study(rest=REST, film=FILM, more=REST | {"power": 4}) == ["more: runs", "more: tables and figures"]


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_any_edit_of_a_plugin_or_its_helper_reruns_its_analyses_and_reads_no_run_again(study, tmp_path):
    before = fluxconn.load(tmp_path / "results")["rest"].summary["value"]
    edit(tmp_path / "beside.py", "1", "3")
    assert study()[:2] == ["rest: preparing 4 runs", "film: preparing 4 runs"]
    assert fluxconn.load(tmp_path / "results")["rest"].summary["value"] == 3 * before
    edit(tmp_path / "spread.py", "Done.", "All done.")
    assert "rest: runs" in study()
    assert fluxconn.load(tmp_path / "results")["rest"].summary["findings"] == ["All done."]


def test_a_fault_in_a_figure_loses_no_number(study, tmp_path):
    with (tmp_path / "spread.py").open("a") as code:
        code.write("\n    def draw(self, result):\n        return [1 / 0]\n")
    with pytest.raises(ZeroDivisionError):
        study(rest=REST | {"offset": 1000})
    assert json.loads((tmp_path / "results/analyses/rest/summary.json").read_text())["value"] > 1000
    edit(tmp_path / "spread.py", "[1 / 0]", "[]")
    assert study(rest=REST | {"offset": 1000})[-1] == "rest: tables and figures"


def test_a_renamed_analysis_is_set_aside_with_the_users_own_files(study, tmp_path):
    results = tmp_path / "results"
    for name in ("rest", "film"):
        (results / "analyses" / name / "notes.txt").write_text("mine")
    study(renamed=REST, film=FILM | {"power": 4})
    assert list(fluxconn.load(results)) == ["renamed", "film"]
    assert sorted(path.name for path in (results / "analyses").iterdir()) == ["film", "renamed"]
    assert (results / "superseded/rest.1/notes.txt").exists()
    assert (results / "analyses/film/notes.txt").exists()


def test_a_deleted_result_is_made_again(study, tmp_path):
    (tmp_path / "results/analyses/rest/summary.json").unlink()
    assert study() == ["rest: tables and figures"]


def test_runs_series_networks_and_who_was_left_out(tmp_path):
    windows = {"method": "sliding_window", "window": 20, "states": 2, "surrogates": 0, "covariates": "age"}
    config = write_study(
        tmp_path,
        {"w": windows | {"select": {"task": "rest"}}},
        tasks=("rest", "film"),
        input={"exclude": "sub-08_task-film"},
    )
    (tmp_path / "data/sub-07_rest.tsv").unlink()
    (tmp_path / "people.tsv").write_text((tmp_path / "people.tsv").read_text().replace("\t34\t", "\t-9999\t"))
    flat = tmp_path / "data/sub-03_rest.tsv"
    pd.read_csv(flat, sep="\t").assign(B=0).to_csv(flat, sep="\t", index=False)
    run_here(config)

    study = fluxconn.load(tmp_path / "results")
    columns = "subject session task run source tr frames frames_kept status reason"
    assert list(study.runs) == [*columns.split(), "mean_fd", "max_fd", "seconds_kept", "regions_missing"]
    assert study.runs.query("status != 'ok'")[["subject", "task"]].to_numpy().tolist() == [["08", "film"]]
    series = study.timeseries(subject="01", task="rest")
    np.testing.assert_allclose(series, pd.read_csv(tmp_path / "data/sub-01_rest.tsv", sep="\t"))
    assert (list(series), list(series.index)) == (list("ABCDE"), list(range(60)))
    np.testing.assert_allclose(
        study["w"].networks("01")[3], series.drop(columns="B")[3:13].corr(), atol=1e-12
    )
    warnings = " ".join(study["w"].summary["warnings"])
    for words in ("no value for age: 02", "no such run to analyse: 07", "1 region (B)"):
        assert words in warnings
    assert "1 subject with no task-rest: 07" in (tmp_path / "results/report.html").read_text()
    with pytest.raises(KeyError, match="2 runs match"):
        study.timeseries("01")
    provenance = json.loads((tmp_path / "results/provenance.json").read_text())
    assert provenance["config"]["analyses"]["w"]["taper"] == "rectangular"
    assert provenance["inputs"]["../data/sub-03_rest.tsv"].startswith("sha256:")
    assert provenance["versions"]["numpy"] == np.__version__


def test_text_stays_text_in_a_spreadsheet_and_comes_back_whole(tmp_path):
    table = pd.DataFrame(
        {"=name": ["=1+1", "@x", "'=y", "007", "NA", "a\tb", "-3"], "value": -np.arange(7) / 7}
    )
    write_tsv(tmp_path / "t.tsv", table)
    assert not any(line.startswith(("=", "@")) for line in (tmp_path / "t.tsv").read_text().splitlines())
    pd.testing.assert_frame_equal(read_tsv(tmp_path / "t.tsv", [0]), table)
