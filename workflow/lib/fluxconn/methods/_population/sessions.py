"""The test of each edge between two sessions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.core.cohort import Cohort
from fluxconn.core.correlation import edge_names, standardise
from fluxconn.core.data import Arrays
from fluxconn.core.finding import LEVEL, Caution, Finding
from fluxconn.core.result import Result, Table
from fluxconn.core.units import one_array
from fluxconn.core.wording import count, listing
from fluxconn.findings.effect_words import answer
from fluxconn.findings.model_description import procedure
from fluxconn.measures.frames import equal_blocks
from fluxconn.methods._population.arrays import fisher_edges
from fluxconn.stats.design import Design
from fluxconn.stats.feature_table import BLOCK_VALUES, BlockedTable, FeatureTable, block_bounds
from fluxconn.stats.measured import Features, Measured
from fluxconn.stats.rearrangements import Streams
from fluxconn.stats.runner import ModelTest, Runner

_FEWEST_SUBJECTS = 3
_SESSION = "session"
# Each block of edges is an array of its own for each subject, and a stage's arrays are all listed at once.
_MOST_BLOCKS = 32

DIFFERENCE = "difference"
"""How the names start of a subject's arrays from `Sessions.outputs`."""


@dataclass(frozen=True, eq=False)
class Sessions:
    """written: as in the settings, earlier first. Empty if no test was asked for.
    partial: whether the edges are partial correlations.
    """

    cohort: Cohort
    written: Sequence[str]
    partial: bool

    @cached_property
    def names(self) -> list[str]:
        return list(map(self._as_runs_name_it, self.written))

    @cached_property
    def paired(self) -> list[int]:
        """The places in `cohort.subjects` of those who have both."""
        return list(filter(self.has_both, range(len(self.cohort.subjects))))

    def has_both(self, place: int) -> bool:
        runs = self.cohort.runs_of(self.cohort.subjects[place])
        return len({run.id.session for run in runs} & set(self.names)) == 2

    def problems(self) -> Iterator[str]:
        pairs = zip(self.written, self.names, strict=True)
        if absent := [written for written, name in pairs if name not in self._known]:
            known = listing(self._known) or "none"
            yield f"sessions: no run is of session {listing(absent)}. The sessions: {known}."
        elif self.written and len(self.paired) < _FEWEST_SUBJECTS:
            have = count(len(self.paired), "subject")
            yield f"sessions: only {have} with both; the test needs {_FEWEST_SUBJECTS}."

    @cached_property
    def bounds(self) -> np.ndarray:
        """Of the blocks in which the edges are stored and tested."""
        edges = math.comb(len(self.cohort.regions), 2)
        blocks = math.ceil(2 * len(self.paired) * edges / BLOCK_VALUES)
        return block_bounds(edges, max(min(blocks, edges, _MOST_BLOCKS), 1))

    def outputs(self, place: int, rng: np.random.Generator) -> Arrays:
        """One subject's `difference`, in blocks."""
        blocks = np.split(self.difference(place, rng), self.bounds[1:-1])
        return {f"{DIFFERENCE}{number}": block for number, block in enumerate(blocks)}

    def difference(self, place: int, rng: np.random.Generator) -> np.ndarray:
        """For each edge, one subject's Fisher's z in the later session minus that in the earlier."""
        sessions = [self._joined(place, name) for name in self.names]
        if self.partial:
            # The bias of a partial correlation depends on the number of frames.
            blocks = equal_blocks([frames for _, frames in sessions], rng)
        else:
            blocks = [np.arange(len(frames))[None] for _, frames in sessions]
        earlier, later = (
            np.mean([fisher_edges(values[rows], self.partial) for rows in session_blocks], axis=0)
            for (values, _), session_blocks in zip(sessions, blocks, strict=True)
        )
        return np.asarray(later - earlier)

    def report(self, result: Result, outputs: Sequence[Arrays], permutations: int, rng: Streams) -> Finding:
        """Add the test, its table and its description. outputs: for each of the cohort's subjects."""

        def block(number: int) -> np.ndarray:
            return np.array([one_array(outputs, place, f"{DIFFERENCE}{number}") for place in self.paired])

        differences = (
            block(0) if len(self.bounds) == 2 else BlockedTable(block, len(self.paired), self.bounds)
        )
        kind = "partial correlation" if self.partial else "correlation"
        edges = edge_names(self.cohort.regions)
        named = edges.assign(feature=edges["region_a"] + " -- " + edges["region_b"])
        features = Features(
            table=named, subject=f"the {kind}", noun="edge", unit="Fisher's z", question="sessions"
        )
        families = None if self.cohort.families is None else self.cohort.families[self.paired]
        test = paired_test(differences, self.names, families, features, permutations, rng)
        columns = test.table.rename(columns={"estimate": "difference", "p": "p_perm"})
        table = columns[[*edges, "difference", "t", "p_perm", "p_fwe", "ci_low", "ci_high", "d"]]
        result.tables["session_edges"] = Table(
            table.sort_values("t", key=np.abs, ascending=False, kind="stable"),
            f"Each edge's {kind} (Fisher's z) in session {self.names[1]} minus that in session "
            f"{self.names[0]}. p_fwe is corrected over edges.",
        )
        result.summary["changed_edges"] = int((table["p_fwe"] <= LEVEL).sum())
        # The sessions are no column of the participants, which `calibrate` could relabel.
        result.tests.append(replace(test, null="other"))
        result.description += (
            f" Each edge's {kind} over a session, from each participant's own frames, was compared between "
            f"sessions by a paired t. {procedure(test.effects)}"
        )
        cautions = []
        if lacking := [name for place, name in enumerate(self.cohort.subjects) if not self.has_both(place)]:
            cautions = [
                Caution(f"The test between sessions leaves out those who lack one: {listing(lacking)}.")
            ]
        return test.finding(answer(test, _SESSION), _SESSION, cautions)

    def _as_runs_name_it(self, written: str) -> str:
        """YAML reads 01 as 1, and people write ses-01."""
        name = written if written in self._known else written.removeprefix("ses-")
        equal = [
            known for known in self._known if name.isdigit() and known.isdigit() and int(known) == int(name)
        ]
        return equal[0] if len(equal) == 1 else name

    def _joined(self, place: int, session: str) -> tuple[np.ndarray, np.ndarray]:
        """A subject's standardised runs of one session end to end, and their frames on that longer axis."""
        runs = [run for run in self.cohort.runs_of(self.cohort.subjects[place]) if run.id.session == session]
        series = [self.cohort.series(run) for run in runs]
        starts = np.cumsum([0, *(run.frames for run in runs[:-1])])
        frames = np.concatenate([start + each.frames for start, each in zip(starts, series, strict=True)])
        return np.vstack([standardise(each.values) for each in series]), frames

    @cached_property
    def _known(self) -> list[str]:
        return list(dict.fromkeys(run.id.session for run in self.cohort.runs if run.id.session))


def paired_test(
    differences: FeatureTable,
    sessions: Sequence[str],
    families: np.ndarray | None,
    features: Features,
    permutations: int,
    rng: Streams,
) -> ModelTest:
    """Whether each column of subjects x features has a mean of 0. The rows cannot be pooled estimates."""
    people, is_later = np.divmod(np.arange(2 * len(differences)), 2)
    design = Design(
        pd.DataFrame({_SESSION: np.array(sessions)[is_later]}),
        people,
        [_SESSION],
        families=None if families is None else families[people],
        levels={_SESSION: list(sessions)},
    )

    def by_session(values: np.ndarray) -> np.ndarray:
        rows = np.zeros((len(people), values.shape[1]))
        rows[1::2] = values
        return rows

    table: FeatureTable
    if isinstance(differences, BlockedTable):
        blocked = differences
        table = BlockedTable(lambda number: by_session(blocked.block(number)), len(people), blocked.bounds)
    else:
        table = by_session(differences)
    return Runner(design, permutations, rng).test(Measured(table, features))
