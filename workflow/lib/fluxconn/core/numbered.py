"""Things that an analysis finds and numbers in no fixed order, such as states. Private."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True, eq=False)
class Numbered:
    """Lets `vary` follow each of them from one combination to the next.

    noun: one of them: "state". names: a few words for each.
    signatures: a row for each. Two analyses of one cohort found the same thing if their rows have a high
        cosine. resemblance: what that cosine is, in words.
    features: for each tested feature, its name and its label with {} for each number in them, and the places
        of the things that those stand for, as in ("dwell_{}", "the dwell time in {}", (2,)).
    """

    noun: str
    names: Sequence[str]
    signatures: np.ndarray
    resemblance: str
    features: Mapping[str, tuple[str, str, tuple[int, ...]]] = field(default_factory=dict)
