"""Permutation tests and surrogates."""

from typing import TYPE_CHECKING

from fluxconn.core.offers import offer as _offer

if TYPE_CHECKING:
    from fluxconn.stats.conditional import ConditionalPermutation as ConditionalPermutation
    from fluxconn.stats.controls import Control as Control
    from fluxconn.stats.design import Design as Design
    from fluxconn.stats.distance import DistanceTest as DistanceTest
    from fluxconn.stats.distance import p_from_draws as p_from_draws
    from fluxconn.stats.effects import Effects as Effects
    from fluxconn.stats.effects import p_against as p_against
    from fluxconn.stats.engine import PermutationTest as PermutationTest
    from fluxconn.stats.least_squares import association as association
    from fluxconn.stats.network_statistic import NetworkStatistic as NetworkStatistic
    from fluxconn.stats.permutation import Exchangeability as Exchangeability
    from fluxconn.stats.permutation import design_columns as design_columns
    from fluxconn.stats.permutation import max_statistic_p as max_statistic_p
    from fluxconn.stats.permutation import p_values as p_values
    from fluxconn.stats.surrogates import closed_loop as closed_loop
    from fluxconn.stats.surrogates import phase_randomised as phase_randomised
    from fluxconn.stats.surrogates import stationary_copies as stationary_copies

__all__, __getattr__ = _offer(__name__)
