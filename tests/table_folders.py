"""Folders of tables, and what planning makes of them."""

import numpy as np
import yaml

from fluxconn.config.clean import Clean
from fluxconn.inputs.tables.cohort import load_matrix, load_series
from fluxconn.pipeline.planning.study import survey
from fluxconn.results.series import read_series
from fluxconn.signal.cleaning.nuisance import Nuisance
from fluxconn.signal.cleaning.run import Raw, store_clean
from studies import autocorrelated

DOWN = {"layout": "time_by_region"}


def signal(seed=0, frames=60, regions=5):
    return autocorrelated(np.random.default_rng(seed), frames, regions)


def place(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def put(path, content, **options):
    if isinstance(content, np.ndarray):
        np.savetxt(place(path), content, **{"delimiter": "\t", "comments": ""} | options)
    else:
        place(path).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def people(folder, name="people.tsv", **columns):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    put(folder / name, "".join("\t".join(map(str, row)) + "\n" for row in rows))
    return name


def configure(folder, pattern, analyses=None, top=None, **settings):
    config = {"input": {"format": "tables", "root": ".", "pattern": pattern} | settings, "analyses": analyses}
    return put(folder / "config.yaml", yaml.safe_dump(config | (top or {})))


class Checked:
    """`errors` and `warnings` are each one text. `runs` are the sources by name."""

    def __init__(self, config):
        self.found = survey(config, whole=True)
        self.errors, self.cohort = "\n".join(self.found.errors), self.found.cohorts.get("")
        own = [line for analysis in self.found.analyses.values() for line in analysis.warnings]
        self.warnings = "\n".join([*self.cohort.warnings, *own]) if self.cohort else ""
        planned = self.cohort.runs if self.cohort else []
        self.runs = {str(run.run.id): run.sources[0] for run in planned if not run.excluded}
        self.names = list(self.cohort.regions["name"]) if self.cohort else []
        self.trs = [source.tr for source in self.runs.values()]

    def series(self, run):
        assert self.errors == ""
        return load_series(self.runs[run])

    def cleaned(self, run, stem):
        """The run's series after the config's cleaning, which is stored at `stem`."""
        clean = next(planned.clean for planned in self.cohort.runs if str(planned.run.id) == run)
        assert store_clean(stem, [Raw(self.runs[run], self.series(run))], clean) == ""
        return read_series(stem)

    def events(self, run):
        assert self.errors == ""
        return Nuisance(self.runs[run], Clean(regress_task=["all"])).events

    def matrix(self, run):
        assert self.errors == ""
        return load_matrix(self.runs[run])


def check(folder, pattern, analyses=None, **settings):
    return Checked(configure(folder, pattern, analyses, **settings))


def matlab_cells(items):
    row = np.empty((1, len(items)), dtype=object)
    for place, item in enumerate(items):
        row[0, place] = item
    return row
