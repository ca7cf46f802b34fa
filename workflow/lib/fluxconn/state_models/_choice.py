"""The setting `model`: from a name, or a name with settings, to a StateModel."""

from importlib import import_module
from typing import Annotated

from fluxconn.config.plugin_kind import PluginKind
from fluxconn.core.state_model import StateModel

STATE_MODELS: PluginKind[StateModel] = PluginKind(
    StateModel,
    noun="state model",
    folder="state_models",
    load=lambda name: import_module(f"fluxconn.state_models.{name}"),
    example="kmeans, or a mapping, such as {name: hmm, components: 20}",
)

StateModelChoice = Annotated[StateModel, STATE_MODELS]
"""The type of a setting that takes any model: `Field("kmeans", validate_default=True, ...)`."""
