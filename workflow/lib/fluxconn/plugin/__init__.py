"""What a method is written against. See docs/plugins.md. These names keep working in later releases."""

from pydantic import Field

from fluxconn.cohort import Cohort
from fluxconn.data import Arrays, Run, RunId, Series
from fluxconn.errors import InputError
from fluxconn.networks import EdgeNetworks, StateNetworks
from fluxconn.plugin._method import Method, Needs, Preparation, Stage
from fluxconn.plugin._result import Figure, Result, Table
from fluxconn.settings import InputPath, Settings

__all__ = [
    "Arrays",
    "Cohort",
    "EdgeNetworks",
    "Field",
    "Figure",
    "InputError",
    "InputPath",
    "Method",
    "Needs",
    "Preparation",
    "Result",
    "Run",
    "RunId",
    "Series",
    "Settings",
    "Stage",
    "StateNetworks",
    "Table",
]
