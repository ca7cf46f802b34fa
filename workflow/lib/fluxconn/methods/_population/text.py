"""The sentences of idpac and idpmac. `record` is their table of convergence."""

from collections.abc import Iterator

import pandas as pd

from fluxconn.core.wording import count
from fluxconn.findings.changes import Timeline
from fluxconn.methods._population.settings import MixtureSettings


def findings(record: pd.DataFrame, components: int, guided: bool) -> Iterator[str]:
    if guided:
        yield (
            "Covariates guided the fit, so its subgroups follow them even where the networks do not. "
            "Only the test of the covariates is evidence about them."
        )
    yield (
        f"EM converged in {record['converged'].sum()} of {count(len(record), 'fit')} of "
        f"{count(components, 'component')}, and left a component empty in "
        f"{(record['empty_components'] > 0).sum()}."
    )


def warnings(record: pd.DataFrame, settings: MixtureSettings, guided: bool) -> Iterator[str]:
    if failed := (~record["converged"]).sum():
        yield (
            f"EM did not converge in {failed} of {count(len(record), 'fit')} within "
            f"{settings.max_passes} passes; see convergence.tsv. Raise `max_passes`."
        )
    if not guided and settings.subgroups != 1:
        yield (
            "With no covariate to hold them apart, the components tend to merge, and the subgroups then "
            "say little. pooled_states needs none."
        )


def description(model: str, settings: MixtureSettings, components: int, guided: bool, partial: bool) -> str:
    weights = "multinomial regression on the covariates, with coefficients" if guided else "set of constants,"
    timing = "shared over time" if settings.weights == "shared" else "of its own for each frame"
    sentences = [
        f"{model} modelled as a mixture over participants with {count(components, 'component')}, whose means "
        "had a fused-lasso prior over time with its penalty chosen by BIC (Kundu et al. 2021).",
        f"The mixture weights were a {weights} {timing}.",
        "The posterior mode was found by EM.",
        Timeline.CONFIRMATION,
    ]
    if settings.estimate == "segments":
        sentences.append(
            "Between a participant's change points the correlations were estimated afresh, and shrunk "
            "towards those of similar segments of other participants at the same time."
        )
        if partial:
            sentences.append("They were then made sparse by a graphical lasso, chosen by BIC and refitted.")
    return " ".join(sentences)
