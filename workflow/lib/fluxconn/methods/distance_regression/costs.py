"""The rough time and memory of distance_regression's stages, for planning."""

from typing import NamedTuple

from fluxconn.methods.distance_regression.design import task_rows
from fluxconn.methods.distance_regression.distances import MANY_SCANS
from fluxconn.methods.distance_regression.settings import DistanceSettings
from fluxconn.plugin import Cohort
from fluxconn.stats.rearrangements import DRAWS_IN_BLOCK

# The interpreter's share, and the blocks of pairs that are in hand at once.
_BASE_MEGABYTES = 100
_BLOCK_MEGABYTES = 600


class Cost(NamedTuple):
    """Of one unit."""

    seconds: float
    megabytes: float


def stage_costs(cohort: Cohort, settings: DistanceSettings, metrics: int) -> dict[str, Cost]:
    """By the stage's name."""
    task_sizes = [len(rows) for rows in task_rows(cohort).values()]
    scans = len(cohort.runs)
    people = len(cohort.subjects)
    features = len(cohort.regions) ** 2 / 2
    scan_pairs = sum(size**2 for size in task_sizes)
    people_pairs = len(task_sizes) * people**2
    terms = [*settings.covariates, *settings.adjust]
    # A large cohort is in single precision, with one metric in each job.
    megabytes_per_value, metrics_in_job = (4e-6, 1) if scans > MANY_SCANS else (8e-6, metrics)
    matrix = megabytes_per_value * scan_pairs
    overhead = _BASE_MEGABYTES + min(_BLOCK_MEGABYTES, 20 * matrix)

    measuring = Cost(
        seconds=scans * (0.002 + 2e-7 * features) + 4e-11 * scan_pairs * features,
        megabytes=overhead + 1.2 * megabytes_per_value * scans * features + (metrics_in_job + 1) * matrix,
    )
    # MDMR's test holds whole matrices. It also serves interactions, curves and covariates within people.
    may_use_mdmr = settings.mdmr_models or max(task_sizes) > people or set("".join(terms)) & set(":*^(")
    for_mdmr = 8e-6 * scan_pairs * (3 + metrics_in_job * len(terms)) if may_use_mdmr else 0
    decomposing = 4e-10 * sum(size**3 for size in task_sizes) if settings.mdmr_models else 0
    # The fit may have to measure again, with equal frames.
    fitting = Cost(
        seconds=0.2 + 1e-7 * scan_pairs * (len(terms) + 1) + decomposing,
        megabytes=measuring.megabytes + for_mdmr,
    )
    seconds_per_draw = 3e-9 * (people_pairs + 300 * people) * (len(terms) + 1) * len(settings.models)
    permuting = Cost(
        seconds=min(settings.permutations, DRAWS_IN_BLOCK) * seconds_per_draw,
        megabytes=overhead + metrics_in_job * matrix + for_mdmr,
    )
    return {"distances": measuring, "fit": fitting, "permutations": permuting}
