"""Reads stored results back. Reached through `fluxconn.load`."""

import os
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.core.data import ENTITIES, RunId, regions_from_json
from fluxconn.core.errors import InputError
from fluxconn.core.networks import Networks
from fluxconn.core.wording import listing, suggestion
from fluxconn.files.atomic import read_json
from fluxconn.files.tsv import read_tsv
from fluxconn.results import layout
from fluxconn.results.compact import read_compact_table
from fluxconn.results.networks import read_networks
from fluxconn.results.results import read_summary
from fluxconn.results.series import is_stored, read_series


def load(folder: str | os.PathLike[str]) -> "Study":
    """Open the output folder of a run."""
    return Study(Path(folder).expanduser().resolve())


def _matches(run: list[str], wanted: tuple[str | None, ...]) -> bool:
    subject = str(wanted[0]).removeprefix("sub-")
    return run[0] == subject and all(
        label is None or str(label) == actual for label, actual in zip(wanted[1:], run[1:], strict=True)
    )


class Analysis:
    """One analysis's results. `summary` is its summary.json."""

    def __init__(self, folder: Path, summary: dict[str, Any]) -> None:
        self._folder = folder
        self._about = summary["about"]
        self.summary = summary

    @property
    def regions(self) -> pd.DataFrame:
        """The regions that were analysed, in the order of every matrix."""
        return regions_from_json(self._about["regions"])

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        if "arrays.npz" not in self._about["files"]:
            return {}
        with np.load(self._folder / "arrays.npz") as stored:
            return dict(stored)

    def table(self, name: str) -> pd.DataFrame:
        """A table by its file's name, such as "effects", with IDs and region names as text."""
        return self._table(name.removesuffix(".tsv"), None)

    def _table(self, name: str, rows: int | None) -> pd.DataFrame:
        tables = self._about["tables"]
        if name == "state_paths" and name not in tables and (paths := self._paths_from_array()) is not None:
            return paths[:rows]
        if name not in tables:
            raise KeyError(f'no table "{name}". The tables: {listing(tables, 30)}.')
        if tables[name].get("compact"):
            return read_compact_table(self._folder / name, tables[name]["text_columns"])[:rows]
        return read_tsv(self._folder / f"{name}.tsv", tables[name]["text_columns"], rows)

    def _paths_from_array(self, subjects: Collection[str] | None = None) -> pd.DataFrame | None:
        """The table `state_paths`, or these subjects' rows, where a large cohort has it as an array."""
        if "arrays.npz" not in self._about["files"] or "run_measures" not in self._about["tables"]:
            return None
        with np.load(self._folder / "arrays.npz") as stored:
            if (by_frame := stored.get("state_paths")) is None:
                return None
        runs = self.table("run_measures")[list(ENTITIES)]
        if subjects is not None:
            by_frame[~runs["subject"].isin(subjects)] = 0
        rows, frames = np.nonzero(by_frame)
        states = by_frame[rows, frames].astype(int)
        return runs.iloc[rows].reset_index(drop=True).assign(frame=frames, state=states)

    def networks(
        self, subject: str, *, session: str | None = None, task: str | None = None, run: str | None = None
    ) -> np.ndarray:
        """Frames x regions x regions correlations. Several matching runs follow one another."""
        return np.concatenate([stored.dense() for stored in self._stored((subject, session, task, run))])

    def network_frames(
        self, subject: str, *, session: str | None = None, task: str | None = None, run: str | None = None
    ) -> np.ndarray:
        """The frame of each of `networks`, on its run's original time axis. A window's is its middle."""
        return np.concatenate([stored.frames for stored in self._stored((subject, session, task, run))])

    def _stored(self, wanted: tuple[str | None, ...]) -> list[Networks]:
        with_networks = [run for run in self._about["runs"] if run["networks"]]
        matching = [run for run in with_networks if _matches(run["id"], wanted)]
        if not matching:
            known = listing((RunId(*run["id"]) for run in with_networks), 5) or "none; this method makes none"
            raise KeyError(
                f"no time-varying networks for {listing(filter(None, wanted))}. Runs with them: {known}."
            )
        return [read_networks(self._folder, run) for run in matching]


class Study(Mapping[str, Analysis]):
    """Maps the name of each analysis that has a current result to that result."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            self.provenance = read_json(folder / layout.PROVENANCE)
            stored = self.provenance["format_version"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(
                f"{folder}: holds no results of fluxconn: {layout.PROVENANCE} cannot be read."
            ) from error
        if stored > layout.FORMAT:
            raise InputError(
                f"{folder}: is in format {stored}, from a later fluxconn. "
                f"This one reads up to {layout.FORMAT}."
            )
        summaries = {
            name: read_summary(folder / layout.ANALYSES / name, analysis["key"])
            for name, analysis in self.provenance["analyses"].items()
        }
        self._summaries = {name: summary for name, summary in summaries.items() if summary}

    def __getitem__(self, name: str) -> Analysis:
        if name in self._summaries:
            return Analysis(self._folder / layout.ANALYSES / name, self._summaries[name])
        if name in self.provenance["analyses"]:
            raise KeyError(f'"{name}" has no current result: it failed, or its run has not finished.')
        raise KeyError(f'no analysis "{name}".{suggestion(name, self)} The analyses: {listing(self)}.')

    def __iter__(self) -> Iterator[str]:
        return iter(self._summaries)

    def __len__(self) -> int:
        return len(self._summaries)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """runs.tsv."""
        return read_tsv(self._folder / layout.RUNS, self.provenance["runs_text_columns"])

    def timeseries(
        self,
        subject: str,
        *,
        session: str | None = None,
        task: str | None = None,
        run: str | None = None,
        cohort: str | None = None,
    ) -> pd.DataFrame:
        """One run after cleaning: kept frames (the index) x regions, before any z-scoring."""
        wanted = (subject, session, task, run)
        cohorts = self.provenance["cohorts"]
        every_run = [
            (name, entry) for name in cohorts if cohort in (None, name) for entry in cohorts[name]["runs"]
        ]
        matching = [(name, entry) for name, entry in every_run if _matches(entry["id"], wanted)]
        if len(matching) != 1:
            names = listing(
                (f"{name} {RunId(*entry['id'])}".strip() for name, entry in matching or every_run), 6
            )
            raise KeyError(
                f"{len(matching)} runs match; name one by subject, session, task, run and cohort. "
                f"Runs: {names}."
            )
        name, entry = matching[0]
        if not cohorts[name]["has_series"]:
            raise KeyError("This cohort was read from ready-made matrices, and has no series.")
        if not entry["stem"] or not is_stored(self._folder / entry["stem"]):
            raise KeyError(f"{RunId(*entry['id'])} has no stored series: see its reason in runs.tsv.")
        series = read_series(self._folder / entry["stem"])
        frames = pd.Index(series.frames, name="frame")
        return pd.DataFrame(series.values, frames, cohorts[name]["regions"]["name"])
