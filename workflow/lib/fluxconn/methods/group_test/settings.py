"""The settings of group_test."""

from pydantic import Field

from fluxconn.core.groups import SiteSettings
from fluxconn.methods._features.settings import EXPORT, Export, FeatureSettings
from fluxconn.plugin.estimators import EstimatorChoice


class GroupTestSettings(SiteSettings, FeatureSettings):
    estimator: EstimatorChoice = Field(
        "pearson", validate_default=True, description="What makes a run's network: a name, or a mapping."
    )
    threshold: float = Field(
        0.001,
        gt=0,
        le=0.1,
        description="For the network-based statistic: the two-sided p at which an edge joins a component.",
    )
    threshold_free: bool = Field(True, description="On edges, also give its threshold-free form, `p_tfnbs`.")
    export: Export = Field(True, description=EXPORT)
