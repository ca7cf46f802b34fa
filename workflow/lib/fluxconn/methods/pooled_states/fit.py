"""The stage `fit`: the states and their networks, from everyone or from a sample."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fluxconn.core.data import Arrays
from fluxconn.methods.pooled_states.learning import Evidence, learn
from fluxconn.methods.pooled_states.model import DesignOf, Model, Paths, apply, as_arrays, from_arrays
from fluxconn.methods.pooled_states.networks import SharedNetworks, fit_networks, state_means
from fluxconn.methods.pooled_states.sample import People
from fluxconn.methods.pooled_states.settings import PooledSettings


@dataclass(frozen=True, eq=False)
class Fit:
    """paths: of the people who were fitted.
    evidence: None under `states_from`. activity: states x regions, the means of the standardised series.
    """

    model: Model
    paths: Paths
    networks: SharedNetworks
    evidence: Evidence | None
    activity: np.ndarray

    @property
    def states(self) -> int:
        return len(self.model.states)

    @classmethod
    def learnt(
        cls, people: People, settings: PooledSettings, design: DesignOf | None, rng: np.random.Generator
    ) -> Self:
        frames = people.frames()
        model, paths, evidence = learn(
            frames, rng, settings.components, settings.states, design, people.kinds()
        )
        if len(people.places) < len(people.cohort.subjects):
            # Everyone will be decoded alone, with maps as strong as the sample as a whole calls for.
            unadapted = apply(model, frames, like=replace(paths, strength=np.inf))
            paths = replace(paths, map_odds=unadapted.map_odds)
        activity = state_means(frames, paths.labels, len(model.states))
        del frames
        return cls(model, paths, _networks(people, model, paths, None), evidence, activity)

    @classmethod
    def applied(cls, people: People, stored: Arrays, tr: float, design: DesignOf | None) -> Self:
        """stored: an earlier result's model. tr: of these people's runs."""
        frames, model = people.frames(), Model.from_arrays(stored)
        if (ratio := float(tr / stored["tr"])) > 0:
            model = model.at_tr_ratio(ratio)
        paths = apply(model, frames, design)
        activity = state_means(frames, paths.labels, len(model.states))
        del frames
        return cls(model, paths, _networks(people, model, paths, stored["covariances"]), None, activity)

    def arrays(self) -> Arrays:
        arrays = self.model.arrays() | as_arrays(self.paths) | as_arrays(self.networks, "networks_")
        return arrays | (as_arrays(self.evidence) if self.evidence else {}) | {"state_means": self.activity}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        return cls(
            Model.from_arrays(arrays),
            from_arrays(Paths, arrays),
            from_arrays(SharedNetworks, arrays, "networks_"),
            from_arrays(Evidence, arrays) if "ladder" in arrays else None,
            arrays["state_means"],
        )


def _networks(people: People, model: Model, paths: Paths, known: np.ndarray | None) -> SharedNetworks:
    frames = people.frames(prepared=True)
    networks = fit_networks(frames, paths.labels, len(model.states), known, bool(model.activity))
    if len(people.places) == len(people.cohort.subjects):
        return networks
    # A sample's people are mapped afresh like everyone else, so no job need load their maps.
    return replace(networks, maps=networks.maps[:0].copy(), weights=networks.weights[:0])
