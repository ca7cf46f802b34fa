"""Everything that an analysis found, gathered for its tables, sentences and figures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fluxconn.methods.slr import networks
from fluxconn.methods.slr.coupling import KINDS, VIEWS, Coupling, Fit, square, views
from fluxconn.methods.slr.groups import as_matrices
from fluxconn.methods.slr.settings import SlrSettings
from fluxconn.plugin import Arrays, Cohort
from fluxconn.stats.permutation import max_statistic_p
from fluxconn.stats.runner import ModelTest


def lagged_p_fwe(effects: list[Arrays]) -> np.ndarray:
    """Sources x targets: the larger of the two tests' family-wise p, or 1 if their signs differ."""
    t = square([output["t"] for output in effects])
    maxima = np.max([output["null_maxima"] for output in effects], axis=0)
    # Rounding must not part a statistic from the draws that leave every sign as it is.
    p = np.maximum(*map(max_statistic_p, np.abs(t) * (1 - 1e-6), maxima))
    return np.where(t[0] * t[1] > 0, p, 1.0)


@dataclass(frozen=True)
class Study:
    """sets, pairs: each subject's set, and number of pairs of successive frames.

    null_heights: for the cut-off, unless the number of networks was given.
    effects, bootstrap: each region's output of these stages; empty if they did not run.
    group_means: for each region, what `two_groups` gave; empty without the setting `group`.
    test: that of the covariates, or of the group; None if there is neither.
    """

    settings: SlrSettings
    cohort: Cohort
    fit: Fit
    sets: np.ndarray
    pairs: np.ndarray
    null_heights: np.ndarray | None
    effects: list[Arrays]
    bootstrap: list[Arrays]
    group_means: list[Arrays]
    test: ModelTest | None

    @cached_property
    def names(self) -> np.ndarray:
        return self.cohort.regions["name"].to_numpy()

    @cached_property
    def tree(self) -> np.ndarray:
        return networks.ward_tree(self.fit.pooled.coactivation)

    @cached_property
    def cutoff(self) -> float | None:
        return None if self.null_heights is None else networks.cutoff(self.null_heights)

    @cached_property
    def network_count(self) -> int:
        if self.cutoff is None:
            return int(self.settings.networks)
        return networks.count_above(self.tree, self.cutoff)

    @cached_property
    def labels(self) -> np.ndarray:
        return networks.cut(self.tree, self.network_count)

    @cached_property
    def couplings(self) -> dict[str, Coupling]:
        fits = {"pooled": self.fit.pooled, "training": self.fit.training, "validation": self.fit.validation}
        return {name: coupling for name, coupling in fits.items() if coupling is not None}

    @cached_property
    def graphs(self) -> dict[str, np.ndarray]:
        """The directed graph of each fit, all on the networks of the pooled one."""
        return {name: networks.directed_graph(fit, self.labels) for name, fit in self.couplings.items()}

    @cached_property
    def validation(self) -> dict[str, float] | None:
        """How well the training and validation sets agree."""
        training = self.fit.training
        other = self.fit.validation
        if other is None:
            return None
        training_networks, validation_networks = (
            networks.cut(networks.ward_tree(fit.coactivation), self.network_count)
            for fit in (training, other)
        )
        return {
            "coactivation_similarity": networks.similarity(training.coactivation, other.coactivation),
            "causal_similarity": networks.similarity(training.causal, other.causal),
            "purity": networks.purity(validation_networks, training_networks)
            if self.network_count > 1
            else np.nan,
        }

    @cached_property
    def mirroring(self) -> float:
        """The correlation between the causal and the co-activation matrix."""
        return networks.similarity(self.fit.pooled.causal, self.fit.pooled.coactivation)

    @cached_property
    def frames_per_parameter(self) -> float:
        """Equation 9, for the training set."""
        regions = len(self.names)
        return float(self.pairs[self.sets == 0].sum() / (2 * regions + 4 * regions * (regions - 1)))

    @cached_property
    def levels(self) -> list[str]:
        """The two groups. Differences are the second minus the first."""
        assert self.test and self.settings.group
        values = self.test.design._levels_of(self.settings.group)
        return [value if isinstance(value, str) else f"{value:g}" for value in values]

    def gather(self, outputs: list[Arrays], key: str) -> np.ndarray:
        """Views x kinds x sources x targets, from the regions' outputs."""
        return square([output[key] for output in outputs])

    def by_term(self, name: str) -> np.ndarray:
        """Terms x views x kinds x sources x targets: one of the arrays of the test's `Effects`."""
        assert self.test
        return as_matrices(getattr(self.test.effects, name), len(self.names))

    @cached_property
    def lagged_p_fwe(self) -> np.ndarray:
        p = lagged_p_fwe(self.effects)
        return p if self.settings.permutations else np.full_like(p, np.nan)

    @cached_property
    def effect_table(self) -> pd.DataFrame:
        columns = {key: self.gather(self.effects, key) for key in ("effect", "low", "high", "p")}
        return self._by_coefficient(estimate=views(self.fit.pooled.differences), **columns)

    @cached_property
    def lagged_table(self) -> pd.DataFrame:
        table = self.effect_table.query("kind == 'causal' and transition == 'combined'")
        table = table.assign(p_fwe=self.lagged_p_fwe[~np.eye(len(self.names), dtype=bool)])
        return table.drop(columns=["kind", "transition"]).sort_values(["p_fwe", "p"], ignore_index=True)

    @cached_property
    def bootstrap_table(self) -> pd.DataFrame:
        table = self._by_coefficient(selection_frequency=self.gather(self.bootstrap, "selected"))
        table = self.effect_table.assign(selection_frequency=table["selection_frequency"])
        return table[[*table.columns.drop(["effect", "p"]), "effect", "p"]]

    @property
    def units(self) -> int:
        """The number of families, or of subjects."""
        return len(self.sets) if self.cohort.families is None else int(self.cohort.families.max()) + 1

    @cached_property
    def group_table(self) -> pd.DataFrame:
        first, second, t = (self.gather(self.group_means, key) for key in ("first", "second", "welch"))
        table = self._by_coefficient(
            mean_a=first,
            mean_b=second,
            difference=second - first,
            t=t,
            p=self.by_term("p")[0],
            p_fwe=self.by_term("p_fwe")[0],
            q=self.by_term("q")[0],
        )
        table.insert(4, "group_a", self.levels[0])
        table.insert(5, "group_b", self.levels[1])
        return table.sort_values("t", key=lambda t: -t.abs(), kind="stable", ignore_index=True)

    def _by_coefficient(self, **columns: np.ndarray) -> pd.DataFrame:
        """A row for each coefficient, from arrays of views x kinds x sources x targets."""
        shape = (len(VIEWS), len(KINDS), len(self.names), len(self.names))
        where = np.nonzero(np.broadcast_to(~np.eye(shape[-1], dtype=bool), shape))
        view, kind, source, target = where
        return pd.DataFrame(
            {
                "kind": np.array(KINDS)[kind],
                "transition": np.array(VIEWS)[view],
                "source": self.names[source],
                "target": self.names[target],
                **{name: values[where] for name, values in columns.items()},
            }
        )
