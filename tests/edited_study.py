"""A small study, edited at random. After each edit it must store what a run in an empty folder does."""

import copy
import io
import json
import os
import shutil
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import h5py
import numpy as np

import fluxconn
from fluxconn.pipeline import launch
from fluxconn.results import layout
from studies import run_here, write_run, write_study

METHOD = """
import json
from pathlib import Path
from typing import Annotated
import h5py, numpy as np
import utils
from fluxconn.core.earlier_results import OR_ANALYSIS_OF_THIS_CONFIG
from fluxconn.plugin import InputPath, Method, Needs, Preparation, Result, Series, Settings, Stage
from fluxconn.plugin.estimators import EstimatorChoice

HERE = Path(__file__).parent
AT_IMPORT = np.loadtxt(HERE / "at_import")

class Shift(Preparation):
    def apply(self, series):
        return Series(series.values + np.loadtxt(HERE / "shift"), series.frames, series.tr)

class Options(Settings):
    power: int = 1
    offset: int = 0
    covariates: list[str] = []
    weights: InputPath
    estimator: EstimatorChoice
    start_from: Annotated[InputPath, OR_ANALYSIS_OF_THIS_CONFIG] | None = None

class Mixed(Method[Options]):
    name = "mixed"

    @classmethod
    def needs(cls, settings):
        return Needs(preparation=Shift(), covariates=settings.covariates)

    def stages(self):
        runs = Stage("runs", self.one, len(self.cohort.runs), 0.001, ignores=["offset", "covariates"])
        return [runs, Stage("total", self.total, seconds=0.001)]

    def one(self, unit):
        import late
        series = self.cohort.series(self.cohort.runs[unit])
        with h5py.File(HERE / "table.h5") as file:
            constants = [CONSTANT, utils.K, late.K, AT_IMPORT, file["k"][()]]
        constants += [np.loadtxt(path) for path in sorted(self.settings.weights.iterdir())]
        constants += [self.rng(unit).random(), self.settings.estimator.estimate(series)[0, 1]]
        return {"row": np.array([(series.values**self.settings.power).mean(), *constants])}

    def total(self, unit):
        start = self.settings.start_from and np.load(self.settings.start_from / "arrays.npz")["total"]
        total = sum(unit["row"].sum() for unit in self.outputs("runs")) + self.settings.offset
        return {"total": total + (start or 0) + self.cohort.covariates.to_numpy(float).sum()}

    def finish(self):
        rows = np.array([unit["row"] for unit in self.outputs("runs")])
        arrays = {"rows": rows, "total": self.outputs("total")[0]["total"] + np.loadtxt(HERE / "at_the_end")}
        return Result(arrays=arrays)

CONSTANT = {number}
"""
ESTIMATOR = """
import numpy as np
from fluxconn.plugin import Estimator

class Powered(Estimator):
    name = "powered"

    def estimate(self, series):
        import utils
        return np.abs(np.corrcoef(series.values.T)) ** (1 + utils.K / 10) + {number}
"""
TEXTS = {
    "first/mixed.py": METHOD,
    "second/powered.py": ESTIMATOR,
    **dict.fromkeys(["first/utils.py", "first/late.py", "second/utils.py"], "K = {number}"),
    **dict.fromkeys(["first/at_import", "first/shift", "first/at_the_end", "weights/a"], "{number}"),
}
FILES = [*TEXTS, "first/table.h5"]
MIXED = {"method": "mixed", "weights": "weights", "estimator": "powered"}
STATES = {"method": "dynamics", "window": 20, "surrogates": 0, "change_points": False}
# Each value has one digit, and few choices: edits keep a file's size, and often bring back an earlier state.
CHOICES = 3


class EditedStudy:
    """`built_in` adds analyses by built-in methods, whose figures take most of the time."""

    def __init__(self, folder, seed, built_in=False):
        self.folder, self.rng, self.seed = Path(folder, "study"), np.random.default_rng(seed), 0
        self.analyses = {"a": dict(MIXED), "b": MIXED | {"start_from": "a", "covariates": ["age"]}}
        if built_in:
            tested = {"method": "group_test", "covariates": ["age"], "permutations": 99}
            self.analyses |= {"c": tested | {"estimator": "powered"}, "d": STATES | {"states": 2}}
            self.analyses |= {"e": STATES | {"states_from": "d", "select": {"subject": ["01", "02"]}}}
        self.folder.mkdir()
        write_study(self.folder, {})
        for name in FILES:
            self.write_file(name, 1)

    def pick(self, options):
        return list(options)[self.rng.integers(len(options))]

    def number(self):
        return int(self.rng.integers(1, CHOICES + 1))

    def write_file(self, name, number):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".h5":
            with h5py.File(path, "w") as file:
                file["k"] = number
        else:
            path.write_text(TEXTS.get(name, "{number}").replace("{number}", str(number)))
        os.utime(path, (10**9, 10**9))

    def edit_a_plugins_file(self):
        self.write_file(self.pick(FILES), self.number())

    def edit_a_folder(self):
        if (self.folder / "weights/b").exists():
            (self.folder / "weights/b").unlink()
        else:
            self.write_file("weights/b", self.number())

    def edit_a_run(self):
        write_run(self.folder, self.number(), seed=self.number())

    def edit_the_subjects(self):
        path = self.folder / "data/sub-08_rest.tsv"
        path.unlink() if path.exists() else write_run(self.folder, 8)

    def edit_a_covariate(self):
        rows = [line.split("\t") for line in (self.folder / "people.tsv").read_text().splitlines()]
        rows[self.number()][1] = str(20 + self.number())
        (self.folder / "people.tsv").write_text("".join("\t".join(row) + "\n" for row in rows))

    def edit_a_setting(self):
        settings = self.pick([one for one in self.analyses.values() if "states_from" not in one])
        names = {"mixed": ["power", "offset", "shards"], "group_test": ["shards"], "dynamics": ["states"]}
        settings[self.pick(names[settings["method"]])] = 1 + self.number()

    def edit_the_seed(self):
        self.seed = self.number()

    def edit_the_names(self):
        """Two analyses trade names, or one gets a new one."""
        first, second = self.pick(self.analyses), self.pick([*self.analyses, "x", "y"])
        renamed = {first: second, second: first}
        self.analyses = {renamed.get(name, name): settings for name, settings in self.analyses.items()}
        for settings in self.analyses.values():
            for key in settings.keys() & {"start_from", "states_from"}:
                settings[key] = renamed.get(settings[key], settings[key])

    def edit_by_damage(self):
        stored = [*self.folder.glob("results/series/*"), *self.folder.glob("results/.work/**/*.npz")]
        if stored:
            path = self.pick(sorted(stored))
            os.truncate(path, self.rng.integers(max(path.stat().st_size - 1, 1)))

    def edit(self):
        """Makes one to three edits, and names them."""
        kinds = [name for name in dir(self) if name.startswith("edit_")] + ["edit_a_plugins_file"] * 5
        chosen = [self.pick(kinds) for _ in range(self.number())]
        for name in chosen:
            getattr(self, name)()
        return chosen

    def run(self, folder):
        plugins = ["first/mixed.py", "second/powered.py"]
        config = write_study(folder, copy.deepcopy(self.analyses), seed=self.seed, plugins=plugins)
        # The page holds no number of its own, and would take most of the time.
        with mock.patch("fluxconn.pipeline.jobs.report.render", return_value=""):
            return run_here(config)

    def stored_here_and_afresh(self):
        """Runs the study in place, to the tidying at its end, and a copy of it with no results."""
        self.run(self.folder)
        with redirect_stdout(io.StringIO()):
            plan, lock = launch.begin(self.folder / "config.yaml")
        os.close(lock)
        assert {rule for rule, _, _ in plan.outstanding()} <= {"report"}, "a second run has nothing to do"
        receipt = plan.output / layout.job_output("report", "report")
        receipt.parent.mkdir(exist_ok=True)
        receipt.touch()
        launch.conclude(plan, succeeded=True)
        fresh = self.folder.with_name("fresh")
        shutil.rmtree(fresh, ignore_errors=True)
        shutil.copytree(self.folder, fresh, ignore=shutil.ignore_patterns("results"))
        self.run(fresh)
        return stored_numbers(self.folder / "results"), stored_numbers(fresh / "results")


def stored_numbers(output):
    study = fluxconn.load(output)
    numbers = {"runs": (output / "runs.tsv").read_bytes()}
    for subject in study.runs["subject"]:
        numbers[f"series {subject}"] = study.timeseries(subject).to_numpy().tobytes()
    for name, analysis in study.items():
        numbers[name] = json.dumps({key: value for key, value in analysis.summary.items() if key != "about"})
        for path in (output / "analyses" / name).rglob("*"):
            if path.suffix in (".tsv", ".npz"):
                numbers[str(path.relative_to(output))] = path.read_bytes()
    return numbers


def check_series(folder, seed, steps, built_in=False):
    """Returns the number of steps after which some stored number had changed."""
    study = EditedStudy(folder, seed, built_in)
    history, previous, changes = [], None, 0
    for _ in range(steps + 1):
        kept, fresh = study.stored_here_and_afresh()
        differing = sorted(name for name in kept.keys() | fresh.keys() if kept.get(name) != fresh.get(name))
        assert not differing, f"{differing} differ after {history}"
        assert set(study.analyses) <= set(kept)
        changes += previous is not None and previous != kept
        previous = kept
        history.append(study.edit())
    return changes
