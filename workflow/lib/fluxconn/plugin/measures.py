"""States, change points, variability and graphs."""

from typing import TYPE_CHECKING

from fluxconn.core.offers import offer as _offer

if TYPE_CHECKING:
    from fluxconn.measures.change_points import LONGEST_RUN as LONGEST_RUN
    from fluxconn.measures.change_points import SHORTEST as SHORTEST
    from fluxconn.measures.change_points import confirm as confirm
    from fluxconn.measures.change_points import network_change_points as network_change_points
    from fluxconn.measures.clustering import split_half_stability as split_half_stability
    from fluxconn.measures.clustering import unit_rows as unit_rows
    from fluxconn.measures.edge_changes import edge_change_points as edge_change_points
    from fluxconn.measures.frames import equal_frames as equal_frames
    from fluxconn.measures.graphs import DENSITY as DENSITY
    from fluxconn.measures.graphs import GRAPH_MEASURES as GRAPH_MEASURES
    from fluxconn.measures.graphs import MEASURES as MEASURES
    from fluxconn.measures.graphs import graph_measures as graph_measures
    from fluxconn.measures.graphs import mean_measures as mean_measures
    from fluxconn.measures.learnt_states import LearntStates as LearntStates
    from fluxconn.measures.learnt_states import StatesPath as StatesPath
    from fluxconn.measures.states import StateCounts as StateCounts
    from fluxconn.measures.states import StatePath as StatePath
    from fluxconn.measures.subgroups import find_subgroups as find_subgroups
    from fluxconn.measures.subgroups import match_labels as match_labels
    from fluxconn.measures.subgroups import overlap as overlap
    from fluxconn.measures.summaries import NetworkMeans as NetworkMeans
    from fluxconn.measures.summaries import spread_over_time as spread_over_time
    from fluxconn.measures.summaries import strengths as strengths
    from fluxconn.measures.timelines import ChangeSettings as ChangeSettings
    from fluxconn.measures.timelines import Slot as Slot
    from fluxconn.measures.timelines import run_changes as run_changes
    from fluxconn.measures.timelines import slots as slots
    from fluxconn.measures.variability import shortest_stretch as shortest_stretch
    from fluxconn.measures.variability import sums_of_squares as sums_of_squares
    from fluxconn.measures.variability import variability_tests as variability_tests
    from fluxconn.state_models._checks import find_states as find_states

__all__, __getattr__ = _offer(__name__)
