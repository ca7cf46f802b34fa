"""The setting `measure`: from a name, or a name with settings, to a Measure."""

from importlib import import_module
from typing import Annotated

from fluxconn.config.plugin_kind import PluginKind
from fluxconn.core.measure import Measure

MEASURE_PLUGINS: PluginKind[Measure] = PluginKind(
    Measure,
    noun="measure",
    folder="measures/builtin",
    load=lambda name: import_module(f"fluxconn.measures.builtin.{name}"),
    example="edges, or a mapping, such as {name: seed, regions: [PCC*]}",
)

MeasureChoice = Annotated[Measure, MEASURE_PLUGINS]
