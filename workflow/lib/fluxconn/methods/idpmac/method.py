"""idpmac as a plugin: each fit takes all regions at once."""

import numpy as np

from fluxconn.methods._population.mixture import MixtureFit
from fluxconn.methods._population.mixture_method import MixtureMethod
from fluxconn.methods._population.panel import Panel


class Idpmac(MixtureMethod):
    """How do partial correlations change during a shared task, pooling people whose covariates are alike?"""

    name = "idpmac"
    model = "Each row of the precision matrix (the inverse covariance) at each frame was"
    most_values = 1_000_000_000
    partial = True

    def fit(
        self, panel: Panel, design: np.ndarray | None, components: int, edges: np.ndarray | None
    ) -> MixtureFit:
        from fluxconn.methods.idpmac.model import fit_idpmac

        per_frame = self.settings.weights == "per_frame"
        return fit_idpmac(panel, design, components, per_frame, self.settings.max_passes)

    def shards(self) -> list[np.ndarray]:
        return [np.arange(self.edges)]

    def cost(self, values: float) -> tuple[float, float]:
        return 6e-6 * values, 300 + 2e-5 * values
