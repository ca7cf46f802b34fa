"""Figures 2 to 5 of Bolton et al. (2020): slr and its four rivals against a known truth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fluxconn.methods.slr import networks
from fluxconn.methods.slr.coupling import Fit
from fluxconn.papers.parts import Example, Outcome, Part, Score, new_seed, setting
from fluxconn.papers.simulate import bolton
from fluxconn.papers.simulate.bolton import Design, Modulation
from fluxconn.pipeline.engine.analyse import analyse, complete, start

_THREE_NETWORKS = (10, 14, 11)
# The paper has 30 subjects for tuning beside 50 for training.
_TUNING_SHARE = 0.6
# The paper shows one data set for each setting.
_REPLICATES = 10


def _design(sizes: tuple[int, ...], *modulations: tuple[int, int, int]) -> Design:
    return Design(sizes, tuple(Modulation(*modulation) for modulation in modulations))


# But for 3A, the text gives only the density of figure 3's modulations. These have it.
_SEVEN_NETWORKS = bolton.MAIN.sizes
_DESIGNS = {
    "2": bolton.MAIN,
    "3A": _design(_THREE_NETWORKS, (0, 1, 1)),
    "3B": _design(_THREE_NETWORKS, (0, 1, 1), (1, 0, -1), (0, 2, -1), (2, 0, 1), (1, 2, 1)),
    "3C": _design(_SEVEN_NETWORKS, (2, 5, 1), (1, 3, -1)),
    "3D": _design(
        _SEVEN_NETWORKS,
        *[(2, 5, 1), (0, 2, 1), (1, 3, 1), (5, 1, 1), (4, 6, 1)],
        *[(6, 5, -1), (3, 0, -1), (2, 4, -1), (3, 6, -1), (0, 1, -1)],
    ),
    "5A": _design(_SEVEN_NETWORKS, *(modulation[:3] for modulation in bolton.STATE_SPECIFIC.modulations)),
    "5B": bolton.HUBS,
    "5C": bolton.STATE_SPECIFIC,
}
_RIVALS: dict[str, dict[str, Any]] = {
    "glasso": {},
    "ppa": {"event": "above"},
    "mar": {"test": "published", "networks": len(_SEVEN_NETWORKS)},
    "csd": {},
}
_RIVALS_IN = {"5B": ["glasso", "mar"], "5C": ["mar"]}


def parts(quick: bool) -> list[Part]:
    if quick:
        return [Part("all", _quick, {}, 1, 15)]
    subjects = {"subjects": [1, 15, 30, 40, 50, 80]}
    examples = [Part(f"figure{name}", example, {"figure": name}, _REPLICATES, 10) for name in _DESIGNS]
    grids = [
        Part(f"figure4_noise{noise}", grid, {"noise": noise, **subjects}, _REPLICATES, 70)
        for noise in (1, 2, 4, 9, 16, 25)
    ]
    return examples + grids


def _quick(rng: np.random.Generator) -> Outcome:
    slr_settings = {"xi": [0.5], "lambdas": 12}
    for figure in ("2", "3A", "5C"):
        yield from example(rng, figure, subjects=20, noise=1, **slr_settings)
    yield from grid(rng, noise=1, subjects=[1, 15], **slr_settings)


def example(
    rng: np.random.Generator, figure: str, subjects: int = 50, noise: float = 2, **slr_settings: Any
) -> Outcome:
    """One of the paper's single data sets: its true matrices, and each method's estimates and scores."""
    design = _DESIGNS[figure]
    # Equation 9 gives the design with hubs 65 subjects.
    subjects = round(1.3 * subjects) if design.hubs else subjects
    yield Example(f"{figure}/truth/coactivation", design.coactivation())
    yield Example(f"{figure}/truth/causal", design.causal())
    if figure == "5C":
        yield Example(f"{figure}/truth/at_baseline", design.causal("baseline"))
        yield Example(f"{figure}/truth/when_active", design.causal("active"))
    rivals = _RIVALS_IN.get(figure, [])
    for item in _compare(rng, setting(figure=figure), design, subjects, noise, rivals, slr_settings):
        yield Example(f"{figure}/{item.name}", item.array) if isinstance(item, Example) else item


def grid(rng: np.random.Generator, noise: float, subjects: Sequence[int], **slr_settings: Any) -> Outcome:
    """A row of figure 4: every method's scores at one noise variance, for each number of subjects."""
    for number in subjects:
        setting_text = setting(figure=4, noise=noise, subjects=number)
        outcome = _compare(rng, setting_text, bolton.MAIN, number, noise, list(_RIVALS), slr_settings)
        yield from (item for item in outcome if isinstance(item, Score))


def _compare(
    rng: np.random.Generator,
    setting_text: str,
    design: Design,
    subjects: int,
    noise: float,
    rivals: Sequence[str],
    slr_settings: dict[str, Any],
) -> Outcome:
    """slr is scored, as in the paper, by its fit to the training set. The rivals get that set."""
    tuning = max(1, round(_TUNING_SHARE * subjects))
    data = bolton.simulate(design, subjects + tuning, rng, noise_variance=noise)
    settings = {"split": [subjects, tuning, 0], "networks": len(design.sizes), **slr_settings}
    method, _ = start("slr", data, seed=new_seed(rng), settings=settings)
    result = complete(method)
    coupling = Fit.from_regions(method.outputs("fit")).training
    labels = design.labels
    yield from _coactivation(setting_text, "slr", design, coupling.coactivation)
    yield from _causal(
        setting_text, "slr", design, coupling.causal, networks.directed_graph(coupling, labels)
    )
    for name in ("median_lambda", "median_xi"):
        yield Score(setting_text, "slr", name, result.summary[name])
    if any(modulation.when != "always" for modulation in design.modulations):
        truths = {"at_baseline": design.graph("baseline"), "when_active": design.graph("active")}
        # From the active state, a greater chance of leaving is a lesser chance of being active.
        matrices = [coupling.differences[0, 1], -coupling.differences[1, 1]]
        for (state, truth), matrix in zip(truths.items(), matrices, strict=True):
            yield Example(f"slr/{state}", matrix)
            sensitivity, specificity = bolton.graph_scores(networks.block_medians(matrix, labels), truth)
            yield Score(setting_text, "slr", f"sensitivity_{state}", sensitivity)
            yield Score(setting_text, "slr", f"specificity_{state}", specificity)

    sets = result.tables["subjects"].data
    training = data[sets["subject"][sets["set"] == "training"].to_numpy(int) - 1]
    for name in rivals:
        arrays = analyse(name, training, tr=1, seed=new_seed(rng), **_RIVALS[name]).arrays
        if "coactivation" in arrays:
            yield from _coactivation(setting_text, name, design, arrays["coactivation"])
        else:
            yield from _causal(
                setting_text, name, design, arrays["causal"], networks.block_medians(arrays["causal"], labels)
            )


def _coactivation(setting_text: str, method: str, design: Design, matrix: np.ndarray) -> Outcome:
    """An empty estimate has a similarity of 0. Hubs are left out of the purity."""
    off_diagonal = ~np.eye(len(matrix), dtype=bool)
    matrix = matrix * off_diagonal
    yield Example(f"{method}/coactivation", matrix)
    similarity = np.nan_to_num(networks.similarity(matrix, design.coactivation()))
    yield Score(setting_text, method, "coactivation_similarity", similarity)
    not_hub = design.labels >= 0
    # Ward's tree sees the diagonal of 0, which must not stand out from a background such as ppa's.
    matrix = (matrix - np.median(matrix[off_diagonal])) * off_diagonal
    clusters = networks.cut(networks.ward_tree(matrix[np.ix_(not_hub, not_hub)]), len(design.sizes))
    yield Score(setting_text, method, "purity", networks.purity(clusters, design.labels[not_hub]))


def _causal(setting_text: str, method: str, design: Design, matrix: np.ndarray, graph: np.ndarray) -> Outcome:
    yield Example(f"{method}/causal", matrix)
    yield Score(
        setting_text, method, "causal_similarity", np.nan_to_num(networks.similarity(matrix, design.causal()))
    )
    sensitivity, specificity = bolton.graph_scores(graph, design.graph())
    yield Score(setting_text, method, "sensitivity", sensitivity)
    yield Score(setting_text, method, "specificity", specificity)
