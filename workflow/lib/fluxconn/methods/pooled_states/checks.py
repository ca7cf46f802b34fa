"""The stage `checks`: what is asked of a fit, on the people who were fitted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.methods.pooled_states import differences, refits
from fluxconn.methods.pooled_states.fit import Fit
from fluxconn.methods.pooled_states.frames import Frames
from fluxconn.methods.pooled_states.held_out import held_out_likelihood
from fluxconn.methods.pooled_states.model import apply
from fluxconn.methods.pooled_states.sample import People, in_first_halves
from fluxconn.methods.pooled_states.sensitivity import detectable_change


@dataclass(frozen=True, eq=False)
class Checks:
    """Each check returns nothing where it does not apply."""

    fit: Fit
    people: People

    def held_out(self, rng: np.random.Generator) -> Arrays:
        return {"likelihood": held_out_likelihood(self.people.frames(prepared=True), self._labels_from, rng)}

    def stability(self, rng: np.random.Generator) -> Arrays:
        fit = self.fit
        if fit.evidence is None or fit.states == 1 or len(self.people.places) < refits.FEWEST_TO_SPLIT:
            return {}
        return {"patterns": refits.half_patterns(fit.model, self._frames, fit.paths.labels, rng)}

    def first_halves(self) -> Arrays:
        kept = in_first_halves(self.people.series())
        return {"occupancy": self._frames.rows(kept).occupancy(self._labels_from(kept), self.fit.states)}

    def differences(self, rng: np.random.Generator) -> Arrays:
        """The test of whichever kind did not give the paths."""
        model, labels = self.fit.model, self.fit.paths.labels
        if self.fit.evidence is None or self.fit.states == 1 or (model.activity and model.uses_coupling):
            return {}
        if model.activity:
            return {"p": np.array(differences.coupling_p(model, self._frames, labels, rng))}
        return {"p": np.array(differences.activity_p(self._frames, labels, rng))}

    def sensitivity(self, components: int, rng: np.random.Generator) -> Arrays:
        evidence = self.fit.evidence
        if evidence is None or evidence.changes:
            return {}
        return {"detectable": np.array(detectable_change(self._frames, evidence, components, rng))}

    def _labels_from(self, kept: np.ndarray) -> np.ndarray:
        """The states of the flagged rows, from those rows alone."""
        if self.fit.evidence is None:
            return apply(self.fit.model, self._frames.rows(kept)).labels
        return refits.labels_from(self.fit.model, self._frames, self.fit.paths.labels, kept)

    @cached_property
    def _frames(self) -> Frames:
        return self.people.frames()
