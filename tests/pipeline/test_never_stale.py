"""Whatever a plugin reads, and whenever that changes, what is stored is what the present files give."""

import os
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

import fluxconn
from fluxconn.pipeline import launch
from fluxconn.pipeline.jobs import reads
from fluxconn.pipeline.planning.study import survey
from studies import run_here, write_study

PLUGIN = """
import importlib, subprocess, sys
from pathlib import Path
import h5py, numpy as np, pandas as pd
from fluxconn.plugin import InputPath, Method, Result, Settings, Stage, Table
HERE = Path(__file__).parent
{top}

class Options(Settings):
    weights: InputPath | None = None
    log: Path | None = None

class Value(Method[Options]):
    name = "{name}"

    def stages(self):
        return [Stage("fit", self.fit)]

    def fit(self, unit):
        {before}
        return {{"value": float({value})}}

    def finish(self):
        value = float(self.outputs("fit")[0]["value"]) + {added}
        table = Table(pd.DataFrame({{"value": [value]}}), "")
        return Result(summary={{"value": value}}, tables={{"numbers": table}})
"""
# A plugin's parts, and the file that holds 111 or 222 for it.
WAYS_OF_READING = {
    "at_import": ({"top": "K = np.loadtxt(HERE / 'one')", "value": "K"}, "one"),
    "in_a_stage": ({"value": "np.loadtxt(HERE / ('t' + 'wo'))"}, "two"),
    "at_the_end": ({"value": "0", "added": "np.loadtxt(HERE / 'three')"}, "three"),
    "in_a_folder_setting": ({"value": "np.loadtxt(self.settings.weights / 'in/a')"}, "weights/in/a"),
    "by_h5py": ({"value": "h5py.File(HERE / 'arrays' / 'w.h5')['k'][()]"}, "arrays/w.h5"),
    "by_h5py_and_number": ({"value": "h5py.File(f'{HERE}/w{unit}.h5')['k'][()]"}, "w0.h5"),
    "by_a_program": ({"value": "subprocess.check_output(['cat', HERE / 'four.txt'])"}, "four.txt"),
    "on_its_own_path": (
        {"top": "sys.path.insert(0, str(HERE / 'lib'))\nimport lab", "value": "lab.K"},
        "lib/lab.py",
    ),
    "imported_late": ({"before": "from package.late import K", "value": "K"}, "package/late.py"),
    "imported_by_name": ({"value": "importlib.import_module('by' + '_name').K"}, "by_name.py"),
    "compiled": (
        {
            "top": "import numba\nfrom constants import K\n@numba.njit(cache=True)\ndef f(): return K",
            "value": "f()",
        },
        "constants.py",
    ),
}


def write_plugin(folder, name, **parts):
    folder.mkdir(exist_ok=True)
    parts = {"top": "", "before": "pass", "added": "0"} | parts
    (folder / f"plugin_{name}.py").write_text(PLUGIN.format(name=name, **parts))
    return str(folder / f"plugin_{name}.py")


def put(path, number):
    """With the size and the time that it had, as far as an editor can keep them."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["k"] = number
    else:
        path.write_text(f"K = {number}" if path.suffix == ".py" else str(number))
    os.utime(path, (10**9, 10**9))


def values(folder):
    return {name: analysis.summary["value"] for name, analysis in fluxconn.load(folder / "results").items()}


def one_plugin(folder, settings=None, **parts):
    plugin = Path(write_plugin(folder, "value", **parts)).name
    return write_study(folder, {"a": {"method": "value"} | (settings or {})}, subjects=2, plugins=[plugin])


@pytest.fixture(autouse=True)
def no_page(monkeypatch):
    """It would take most of the time."""
    monkeypatch.setattr("fluxconn.pipeline.jobs.report.render", lambda *arguments: "")


@pytest.mark.parametrize("way", WAYS_OF_READING)
def test_a_file_that_a_plugin_reads(tmp_path, way):
    parts, file = WAYS_OF_READING[way]
    put(tmp_path / file, 111)
    config = one_plugin(tmp_path, {"weights": "weights"} if "weights" in file else {}, **parts)
    for number in (111, 222):
        put(tmp_path / file, number)
        run_here(config)
        assert values(tmp_path) == {"a": number}


@pytest.mark.parametrize("value", ["len(list(HERE.glob('*.opt' + 'ion')))", "(HERE / 'new.option').exists()"])
def test_a_file_that_appears(tmp_path, value):
    config = one_plugin(tmp_path, value=value)
    run_here(config)
    assert run_here(config) == []
    (tmp_path / "new.option").touch()
    run_here(config)
    assert values(tmp_path) == {"a": 1}


@pytest.mark.parametrize("log", ["HERE / 'calls.log'", "self.settings.log"])
def test_a_file_that_a_plugin_writes_is_no_input(tmp_path, log):
    (tmp_path / "calls.log").touch()
    settings = {"log": str(tmp_path / "other.log")} if "settings" in log else {}
    config = one_plugin(tmp_path, settings, before=f"print(unit, file=open({log}, 'a'))", value="1")
    assert len(run_here(config)) == 3
    assert run_here(config) == []


def test_plugins_with_helpers_of_one_name_each_get_their_own(tmp_path):
    plugins = []
    for number, name in enumerate("abc", 1):
        put(tmp_path / name / "utils.py", number)
        put(tmp_path / name / "late" / "deep.py", 10 * number)
        put(tmp_path / name / "named.py", 100 * number)
        value = "utils.K + late.deep.K + importlib.import_module('named').K"
        plugins.append(
            write_plugin(tmp_path / name, name, top="import utils", before="import late.deep", value=value)
        )
    run_here(write_study(tmp_path, {name: {"method": name} for name in "abc"}, subjects=2, plugins=plugins))
    assert values(tmp_path) == {"a": 111, "b": 222, "c": 333}


def test_a_plugins_edit_leaves_the_analyses_that_use_no_plugin(tmp_path):
    def planned_jobs(value):
        plugin = write_plugin(tmp_path, "value", value=value)
        analyses = {"a": {"method": "value"}, "b": {"method": "group_test"}}
        plan, lock = launch.begin(write_study(tmp_path, analyses, plugins=[plugin]))
        os.close(lock)
        return {name for _, name, _ in plan.each_job()}

    assert {name[0] for name in planned_jobs("1") - planned_jobs("2")} == {"a"}


@pytest.mark.parametrize(
    ("file", "waiting_job"),
    [("data/sub-01_rest.tsv", "reading 2 runs"), ("plugin_value.py", "a: fit"), ("helper.py", "a: fit"),
     ("w.h5", "a: fit"), ("late", "a: tables and figures")],
)  # fmt: skip
def test_a_file_that_changes_while_its_job_waits_and_is_put_back(tmp_path, file, waiting_job):
    for name in ("helper.py", "w.h5", "late"):
        put(tmp_path / name, 1)
    value = "helper.K + h5py.File(self.settings.weights)['k'][()] + np.loadtxt(HERE / 'late')"
    config = one_plugin(tmp_path, {"weights": "w.h5"}, top="import helper", value=value)
    original = (tmp_path / file).read_bytes()

    def change(label):
        if label == waiting_job:
            stored.update(tmp_path.glob("results/**/*.npz"))
            (tmp_path / file).write_bytes(original + b"\n")

    stored = set()
    with pytest.raises(fluxconn.InputError, match=f"{file}: has changed since the run was planned"):
        run_here(config, change)
    assert set(tmp_path.glob("results/**/*.npz")) == stored
    (tmp_path / file).write_bytes(original)
    assert run_here(config)[0] == waiting_job
    assert values(tmp_path) == {"a": 3}


def test_an_input_that_changes_and_is_put_back_while_its_job_is_at_work(tmp_path, monkeypatch):
    from fluxconn.pipeline.jobs import series

    def read_another(source, spec, read=series._ready_made):
        other = next(path for path in tmp_path.glob("data/*") if path != source.path)
        subprocess.run(["cp", "-p", source.path, tmp_path / "original"], check=True)
        subprocess.run(["cp", other, source.path], check=True)
        raw = read(source, spec)
        subprocess.run(["cp", "-p", tmp_path / "original", source.path], check=True)
        return raw

    monkeypatch.setattr(series, "_ready_made", read_another)
    with pytest.raises(fluxconn.InputError, match=r"sub-01_rest\.tsv: has changed"):
        run_here(write_study(tmp_path, {}, subjects=2))
    assert not list(tmp_path.rglob("*.npz"))


@pytest.mark.parametrize("name", ["fluxconn/figures/plots.py", "a_package.py"])
def test_a_fit_that_imports_a_figure_or_a_package_depends_on_it(tmp_path, monkeypatch, name):
    put(tmp_path / "site-packages/a_package.py", 1)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    monkeypatch.delitem(reads.sys.modules, "a_package", raising=False)
    config = one_plugin(tmp_path, before="import a_package, fluxconn.figures.plots", value="1")
    run_here(config)
    assert run_here(config) == []
    state = reads._installed_state
    monkeypatch.setattr(reads, "_installed_state", lambda file: "edited" if file == name else state(file))
    assert "a: fit" in run_here(config)


def test_a_copied_study_does_not_trust_a_file_that_its_plugin_knows_by_its_full_path(tmp_path):
    put(tmp_path / "here/number", 1)
    run_here(one_plugin(tmp_path / "here", value=f"np.loadtxt('{tmp_path}/here/number')"))
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    put(tmp_path / "here/number", 2)
    run_here(tmp_path / "there/config.yaml")
    assert values(tmp_path / "there") == {"a": 2}


def test_without_its_records_a_plugins_result_is_not_current(tmp_path):
    put(tmp_path / "number", 1)
    config = one_plugin(tmp_path, value="np.loadtxt(HERE / 'number')")
    run_here(config)
    shutil.rmtree(tmp_path / "results/.work")
    put(tmp_path / "number", 2)
    plan, lock = launch.begin(config)
    os.close(lock)
    launch.conclude(plan, succeeded=False)
    assert values(tmp_path) == {}


CHAINED = """
from typing import Annotated
import json
from fluxconn.core.earlier_results import OR_ANALYSIS_OF_THIS_CONFIG
from fluxconn.plugin import InputPath, Method, Result, Settings, Stage

class Options(Settings):
    added: int = 1
    start_from: Annotated[InputPath, OR_ANALYSIS_OF_THIS_CONFIG] | None = None
    file: InputPath | None = None

class Sum(Method[Options]):
    name = "sum"

    def stages(self):
        return [Stage("fit", self.fit)]

    def fit(self, unit):
        file = self.settings.start_from / "summary.json" if self.settings.start_from else self.settings.file
        return {"value": self.settings.added + (json.loads(file.read_text())["value"] if file else 0)}

    def finish(self):
        return Result(summary={"value": int(self.outputs("fit")[0]["value"])})
"""


def chain(folder, **analyses):
    (folder / "sum.py").write_text(CHAINED)
    analyses = {name: {"method": "sum"} | settings for name, settings in analyses.items()}
    return write_study(folder, analyses, subjects=2, plugins=["sum.py"])


def test_an_analysis_of_the_same_config_runs_first_however_it_is_named(tmp_path):
    later = {"c": {"start_from": "results/analyses/b"}, "b": {"start_from": "a"}}
    run_here(chain(tmp_path, **later, a={}))
    assert values(tmp_path) == {"c": 3, "b": 2, "a": 1}
    later["d"] = {"file": "results/analyses/c/summary.json"}
    config = chain(tmp_path, **later, a={"added": 5})
    run_here(config)
    assert values(tmp_path) == {"c": 7, "b": 6, "d": 8, "a": 5}
    assert run_here(config) == []
    errors = survey(chain(tmp_path, **later, a={"file": "results/analyses/d/summary.json"})).errors
    assert len(errors) == 1 and "makes a cycle" in errors[0]


@pytest.mark.parametrize(
    ("analyses", "words"),
    [
        ({"a": "a"}, '"a" needs "a"'),
        ({"a": "b", "b": "results/analyses/a"}, '"a" needs "b", which needs "a"'),
    ],
)
def test_a_cycle_is_refused(tmp_path, analyses, words):
    config = chain(tmp_path, **{name: {"start_from": source} for name, source in analyses.items()})
    assert (
        f"start_from: makes a cycle, so no analysis in it can run first: {words}." in survey(config).errors[0]
    )


def test_a_mistyped_name_of_an_analysis_is_refused_with_the_names(tmp_path):
    (error,) = survey(chain(tmp_path, learn={}, apply={"start_from": "lern"})).errors
    assert error.endswith("lern does not exist, and this config's analyses are learn, apply.")


def cut_short(path):
    os.truncate(path, path.stat().st_size // 2)


def flip_a_digit(path):
    """In JSON this leaves a file that can be read."""
    content = bytearray(path.read_bytes())
    content[content.index(b"60") if path.suffix == ".json" else len(content) // 3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "damage", "job"),
    [
        ("series/sub-02*.npz", cut_short, "reading 1 run"),
        ("series/sub-02*.npz", flip_a_digit, "reading 1 run"),
        ("series/sub-02*.json", cut_short, "reading 1 run"),
        ("series/sub-02*.json", flip_a_digit, "reading 1 run"),
        (".work/shard/*.npz", cut_short, "a: fit"),
        (".work/shard/*.npz", lambda path: path.write_bytes(b""), "a: fit"),
        ("analyses/a/numbers.tsv", cut_short, "a: tables and figures"),
    ],
)
def test_a_damaged_file_is_made_again_with_a_line_that_says_so(tmp_path, capsys, pattern, damage, job):
    config = one_plugin(tmp_path, value="self.cohort.series(self.cohort.runs[1]).values.sum()")
    run_here(config)
    file = next(tmp_path.glob(f"results/{pattern}"))
    whole, before = file.read_bytes(), values(tmp_path)
    damage(file)
    os.close(launch.begin(config)[1])
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "is made again" in line]
    assert file.stem in line
    assert run_here(config)[0] == job
    assert (file.read_bytes(), values(tmp_path)) == (whole, before)


def test_damage_that_only_a_job_meets_is_named_and_then_mended(tmp_path):
    config = one_plugin(tmp_path, value="self.cohort.series(self.cohort.runs[1]).values.sum()")

    def damage(label):
        if label == "a: fit":
            flip_a_digit(next(tmp_path.glob("results/series/sub-02*.npz")))

    with pytest.raises(fluxconn.InputError, match=r"sub-02.*npz: is damaged"):
        run_here(config, damage)
    run_here(config)
    assert values(tmp_path)["a"] == pytest.approx(
        np.loadtxt(tmp_path / "data/sub-02_rest.tsv", skiprows=1).sum()
    )


def test_damage_to_the_plans_own_files_costs_at_most_a_rerun(tmp_path):
    put(tmp_path / "number", 1)
    config = one_plugin(tmp_path, value="np.loadtxt(HERE / 'number')")
    run_here(config)
    for file in tmp_path.glob("results/.work/**/*.json"):
        cut_short(file)
    put(tmp_path / "number", 2)
    run_here(config)
    assert values(tmp_path) == {"a": 2}
