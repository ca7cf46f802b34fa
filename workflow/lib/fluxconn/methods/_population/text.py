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
    converged, with_spare = record["converged"].sum(), (record["empty_components"] > 0).sum()
    spare = f"did not need all of its {count(components, 'component')}"
    if len(record) == 1:
        yield f"EM {'converged' if converged else 'did not converge'}." + (
            f" The mixture {spare}, which does no harm." if with_spare else ""
        )
    else:
        yield f"EM converged for {converged:,} of {count(len(record), 'edge')}." + (
            f" For {with_spare:,}, the mixture {spare}, which does no harm." if with_spare else ""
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
    """model: what is modelled, with its verb. partial: whether this is idpmac."""
    name = ("idPMAC" if partial else "idPAC") if guided else ("BPMM-PR" if partial else "BPMM-PC")
    sentences = [
        "Time-varying networks were estimated for all participants together, by a Bayesian product mixture "
        f"model ({name}; Kundu et al. 2021).",
        f"{model} modelled as a mixture of {count(components, 'normal component')} across participants.",
    ]
    if settings.components == "auto":
        sentences.append("That number was chosen by the authors' criterion, in the first half of each run.")
    sentences.append(
        "The components' means had a fused-lasso prior, which favours a piecewise constant course over time, "
        "and whose penalty was chosen by the Bayesian information criterion (BIC)."
    )
    shared = settings.weights == "shared"
    if guided:
        sentences.append(
            "A participant's probability of belonging to each component depended on their covariates, "
            "through a multinomial logistic regression whose coefficients were "
            f"{'the same at all frames' if shared else 'estimated at each frame'}."
        )
    else:
        sentences.append(
            "The mixture weights did not depend on covariates, and were "
            f"{'the same at all frames' if shared else 'estimated at each frame'}."
        )
    sentences += ["The model was fitted by expectation-maximisation (EM).", Timeline.CONFIRMATION]
    if settings.estimate == "segments":
        sentences.append(
            "The network of each segment between a run's change points was then re-estimated from the "
            "segment's own frames, and shrunk towards other participants' similar segments at the same time."
        )
        if partial:
            sentences.append(
                "It was made sparse by the graphical lasso, with the penalty chosen by BIC, and refitted "
                "on the selected edges."
            )
    return " ".join(sentences)
