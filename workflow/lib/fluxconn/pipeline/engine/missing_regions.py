"""A region that one run lacks is left out for everyone. This says what that costs, and how to avoid it."""

from collections.abc import Sequence

import numpy as np

from fluxconn.core.data import Run
from fluxconn.core.wording import count, listing

_SHOWN_NAMES = 5
# A rule is worth suggesting only if it keeps at least this share of the participants.
_LEAST_SHARE_KEPT = 0.5


def usable_flags(missing: Sequence[Sequence[int]], regions: int) -> np.ndarray:
    """Runs x regions, from the positions of each run's missing regions."""
    usable = np.ones((len(missing), regions), dtype=bool)
    for flags, positions in zip(usable, missing, strict=True):
        flags[list(positions)] = False
    return usable


def shared_regions(
    runs: Sequence[Run], usable: np.ndarray, names: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """From runs x regions flags, the regions usable in every run, and a sentence on the others."""
    shared = np.asarray(usable.all(axis=0))
    if shared.all():
        return shared, []
    lost = [names[region] for region in np.flatnonzero(~shared).tolist()]
    lacking = [runs[row].id for row in np.flatnonzero(~usable.all(axis=1)).tolist()]
    which = f" ({listing(lost)})" if len(lost) <= _SHOWN_NAMES else ""
    where = listing(lacking) if len(lacking) <= _SHOWN_NAMES else f"{len(lacking):,} of {len(runs):,} runs"
    sentence = (
        f"Left out {count(len(lost), 'region')}{which} for everyone: missing or constant in {where}. "
        f"That leaves {shared.sum():,} of {len(names):,}."
    )
    return shared, [sentence + _remedy(runs, usable)]


def _remedy(runs: Sequence[Run], usable: np.ndarray) -> str:
    """The strictest rule on `regions_missing` that wins regions back and keeps most participants."""
    subjects = np.array([run.id.subject for run in runs])
    missing, everyone = (~usable).sum(axis=1), len(set(subjects))
    for limit in np.unique(missing).tolist():
        kept = missing <= limit
        people, regions = len(set(subjects[kept])), int(usable[kept].all(axis=0).sum())
        if people >= _LEAST_SHARE_KEPT * everyone and regions > usable.all(axis=0).sum():
            rule = f"regions_missing <= {limit}" if limit else "regions_missing == 0"
            return (
                f" To keep {count(regions, 'region')} in {people:,} of the {everyone:,} participants, "
                f"add the rule `coverage: {rule}` under `include`."
            )
    return ""
