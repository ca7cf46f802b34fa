"""idpac as a plugin: sharded by edge."""

import numpy as np

from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.mixture_method import MixtureMethod
from fluxconn.methods._population.panel import Panel

_EDGES_IN_A_SHARD = 32
_MOST_SHARDS = 400


class Idpac(MixtureMethod):
    """How does each correlation change during a shared task, pooling people whose covariates are alike?"""

    name = "idpac"
    model = "The Fisher-transformed correlation of each edge at each frame was"
    most_values = 4_000_000_000

    def fit(
        self, panel: Panel, design: np.ndarray | None, components: int, edges: np.ndarray | None
    ) -> MixtureFit:
        from fluxconn.methods.idpac.model import fit_idpac

        per_frame = self.settings.weights == "per_frame"
        return fit_idpac(panel, design, components, per_frame, self.settings.max_passes, edges)

    def shards(self) -> list[np.ndarray]:
        return np.array_split(np.arange(self.edges), min(-(-self.edges // _EDGES_IN_A_SHARD), _MOST_SHARDS))

    def cost(self, values: float) -> tuple[float, float]:
        series = sum(run.kept for run in self.cohort.runs) * len(self.cohort.regions)
        return 1e-6 * values, 300 + 4e-6 * values + 2e-5 * series
