"""Figure 2 and Table 1 of Tan et al. (2021), and the test under autocorrelation."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from fluxconn.methods.stimulus_locked.covariance import Kind, default_bandwidth, frame_products
from fluxconn.methods.stimulus_locked.hubs import fit_networks
from fluxconn.papers.parts import Outcome, Part, Score, new_seed, setting
from fluxconn.papers.simulate.tan import edge_rates, simulate
from fluxconn.pipeline.engine.analyse import analyse
from fluxconn.solvers.clime import clime_path, symmetrise

# For its Table 1 the paper lowers the subjects' own noise, by a factor that it does not state.
_LOW_NOISE = 0.01
_LEVEL = 0.05
_DRAWS = 500
# The penalties along which the ROC curves are traced, and the false positive rates at which they are read.
_LAMBDAS = (0.6, 0.45, 0.35, 0.28, 0.22, 0.18, 0.15, 0.12, 0.1, 0.085, 0.07, 0.06, 0.05)
_FALSE_RATES = (0.01, 0.05, 0.1)


def parts(quick: bool) -> list[Part]:
    if quick:
        return [Part("all", _quick, {}, 2, 3)]
    table_sizes = {"regions": 50, "degrees": [5, 6], "lengths": [400, 600, 800, 1000, 1500], "times": 50}
    autocorrelated = {"regions": 50, "degree": 5, "frames": 1000, "lags": [0, 0.7, 0.85]}
    return [
        Part("figure2", figure2, {"regions": 172, "degree": 10, "frames": 945}, 100, 20),
        Part("table1", table1, table_sizes, 500, 30),
        Part("autocorrelation", autocorrelation, autocorrelated, 500, 8),
    ]


def _quick(rng: np.random.Generator) -> Outcome:
    yield from figure2(rng, regions=24, degree=4, frames=600)
    yield from table1(rng, regions=18, degrees=[3], lengths=[300, 1000], times=6)
    yield from autocorrelation(rng, regions=18, degree=3, frames=600, lags=[0.85])


def figure2(rng: np.random.Generator, regions: int, degree: int, frames: int) -> Outcome:
    """CLIME's path, on the covariance between the two subjects and on the first subject's own."""
    film = simulate(rng, frames, regions, degree)
    kinds: dict[Kind, np.ndarray] = {"halves": film.data, "pairs": film.data, "within": film.data[:1]}
    for (kind, data), z in product(kinds.items(), (0.25, 0.5, 0.75)):
        covariance = frame_products(data, kind, film.z).covariance(z, default_bandwidth(frames))
        estimates = symmetrise(clime_path(covariance, _LAMBDAS).columns)
        rates = np.array([edge_rates(estimate, film.design.precision(z)) for estimate in estimates])
        for penalty, (true_rate, false_rate) in zip(_LAMBDAS, rates, strict=True):
            yield Score(setting(z=z, penalty=penalty), kind, "true_positive_rate", true_rate)
            yield Score(setting(z=z, penalty=penalty), kind, "false_positive_rate", false_rate)
        true_rate, false_rate = np.vstack([[0, 0], rates[np.lexsort(rates.T)]]).T
        for rate in _FALSE_RATES:
            true_at_rate = np.interp(rate, false_rate, true_rate, right=np.nan)
            yield Score(setting(z=z), kind, f"true_positive_rate_at_{rate:g}", true_at_rate)


def table1(
    rng: np.random.Generator, regions: int, degrees: Sequence[int], lengths: Sequence[int], times: int
) -> Outcome:
    """The test as published, on unscaled data at random times, and a user's analysis at its defaults."""
    for degree, frames, null in product(degrees, lengths, (True, False)):
        film = simulate(rng, frames, regions, degree, null=null, noise=_LOW_NOISE)
        setting_text = setting(k=degree, n=frames)
        measure = "type_1_error" if null else "power"
        grid = np.linspace(film.z[0], film.z[-1], times)
        products = frame_products(film.data, "halves", film.z)
        test = fit_networks(products, grid, rng, lambda_scale=0.9, iid=True, draws=_DRAWS)
        yield Score(setting_text, "published", measure, float(test.hub_p(degree).min() <= _LEVEL))
        result = analyse("stimulus_locked", film.data, tr=1, seed=new_seed(rng), degree=degree, draws=_DRAWS)
        yield Score(setting_text, "defaults", measure, float(result.summary["reject"]))


def autocorrelation(
    rng: np.random.Generator, regions: int, degree: int, frames: int, lags: Sequence[float]
) -> Outcome:
    """A user's analysis, with each kind of multiplier. An edge is false if the graph never has it."""
    for lag_one, null in product(lags, (True, False)):
        film = simulate(rng, frames, regions, degree, null=null, noise=_LOW_NOISE, lag_one=lag_one, even=True)
        for multipliers in ("iid", "dependent"):
            options: dict[str, Any] = {"degree": degree, "draws": _DRAWS, "multipliers": multipliers}
            result = analyse("stimulus_locked", film.data, tr=1, seed=new_seed(rng), **options)
            setting_text = setting(lag_one=lag_one)
            measure = "type_1_error" if null else "power"
            yield Score(setting_text, multipliers, measure, float(result.summary["reject"]))
            if null:
                first, second = result.tables["edges"].data[["region_a", "region_b"]].to_numpy(int).T - 1
                all_true = film.design.graphs[-1, first, second].all()
                yield Score(setting_text, multipliers, "any_false_edge", float(not all_true))
