"""What a method is written against. See docs/plugins.md. These names keep working in later releases."""

from pydantic import Field

from fluxconn.core.cohort import Cohort
from fluxconn.core.data import Arrays, Run, RunId, Series
from fluxconn.core.errors import InputError
from fluxconn.core.estimator import Estimator
from fluxconn.core.groups import GroupSettings
from fluxconn.core.measure import Measure
from fluxconn.core.method import Method, Needs, Preparation, Stage
from fluxconn.core.networks import EdgeNetworks, StateNetworks
from fluxconn.core.result import Connectomes, Figure, Result, Table
from fluxconn.core.settings import InputPath, Settings
from fluxconn.core.state_model import StateModel

__all__ = [
    "Arrays",
    "Cohort",
    "Connectomes",
    "EdgeNetworks",
    "Estimator",
    "Field",
    "Figure",
    "GroupSettings",
    "InputError",
    "InputPath",
    "Measure",
    "Method",
    "Needs",
    "Preparation",
    "Result",
    "Run",
    "RunId",
    "Series",
    "Settings",
    "Stage",
    "StateModel",
    "StateNetworks",
    "Table",
]
