"""Tables and sentences that several methods report."""

from typing import TYPE_CHECKING

from fluxconn.core.offers import offer as _offer

if TYPE_CHECKING:
    from fluxconn.findings.changes import Timeline as Timeline
    from fluxconn.findings.changes import report_change_points as report_change_points
    from fluxconn.findings.effects import design_sentence as design_sentence
    from fluxconn.findings.effects import p_phrase as p_phrase
    from fluxconn.findings.effects import report_effects as report_effects
    from fluxconn.findings.state_effects import BEYOND_COPIES as BEYOND_COPIES
    from fluxconn.findings.state_effects import beyond_copies as beyond_copies
    from fluxconn.findings.state_effects import draw_state_effects as draw_state_effects
    from fluxconn.findings.state_effects import occupancy_control as occupancy_control
    from fluxconn.findings.state_effects import report_state_effects as report_state_effects
    from fluxconn.findings.state_effects import state_features as state_features
    from fluxconn.findings.states import draw_states as draw_states
    from fluxconn.findings.states import report_stability as report_stability
    from fluxconn.findings.states import report_states as report_states

__all__, __getattr__ = _offer(__name__)
