"""The two sessions between which each edge is tested, and who has both."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.plugin import Cohort
from fluxconn.plugin.arrays import standardise
from fluxconn.plugin.text import count, listing

_FEWEST_SUBJECTS = 3


@dataclass(frozen=True, eq=False)
class Sessions:
    """written: as in the settings, earlier first. Empty if no test was asked for."""

    cohort: Cohort
    written: Sequence[str]

    @cached_property
    def names(self) -> list[str]:
        """As the runs name them. YAML reads 01 as 1, and people write ses-01."""
        known, names = self._known, []
        for written in self.written:
            name = written if written in known else written.removeprefix("ses-")
            alike = [own for own in known if name.isdigit() and own.isdigit() and int(own) == int(name)]
            names.append(alike[0] if len(alike) == 1 else name)
        return names

    @cached_property
    def paired(self) -> list[int]:
        """The places in `cohort.subjects` of those who have both."""
        return [
            place
            for place, subject in enumerate(self.cohort.subjects)
            if len({run.id.session for run in self.cohort.runs_of(subject)} & set(self.names)) == 2
        ]

    @property
    def lacking(self) -> list[str]:
        return [subject for place, subject in enumerate(self.cohort.subjects) if place not in self.paired]

    def problems(self) -> Iterator[str]:
        pairs = zip(self.written, self.names, strict=True)
        if absent := [written for written, name in pairs if name not in self._known]:
            known = listing(self._known) or "none"
            yield f"sessions: no run is of session {listing(absent)}. The sessions: {known}."
        elif self.written and len(self.paired) < _FEWEST_SUBJECTS:
            have = count(len(self.paired), "subject")
            yield f"sessions: only {have} with both; the test needs {_FEWEST_SUBJECTS}."

    def values(self, place: int) -> list[np.ndarray]:
        """For each session, this subject's standardised runs end to end: frames x regions."""
        runs = self.cohort.runs_of(self.cohort.subjects[place])
        return [
            np.vstack([standardise(self.cohort.series(run).values) for run in runs if run.id.session == name])
            for name in self.names
        ]

    @cached_property
    def _known(self) -> list[str]:
        return list(dict.fromkeys(run.id.session for run in self.cohort.runs if run.id.session))
