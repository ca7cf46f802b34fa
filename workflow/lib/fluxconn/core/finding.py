"""An analysis's answer: its verdict, its sentence, the numbers behind that, and the cautions. Private."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from enum import IntEnum
from typing import Any, Literal, Self

Verdict = Literal["found", "no_evidence", "not_interpretable", "descriptive"]

LEVEL = 0.05
"""A corrected p at or below this is a finding."""


class Weight(IntEnum):
    """How much a caution bears on a finding."""

    NOTE = 0
    SERIOUS = 1
    """Something other than the claim could explain the result."""
    VOIDS = 2
    """The result cannot be read as an answer to the question."""


@dataclass(frozen=True)
class Caution:
    """text: whole sentences. covariate: the term that it concerns; None if it concerns any finding."""

    text: str
    weight: Weight = Weight.NOTE
    covariate: str | None = None


@dataclass(frozen=True)
class EffectSize:
    """An estimate in `unit`, with its 95% interval and Cohen's d where those exist."""

    estimate: float
    unit: str = ""
    low: float | None = None
    high: float | None = None
    d: float | None = None


@dataclass(frozen=True)
class Finding:
    """sentence: the answer in the user's labels, then its size, then the evidence.

    p: the corrected p that the sentence rests on, as its table has it.
    people: those who enter that comparison.
    covariate, feature: what the sentence is about, as the table names them.
    figure: the name of the figure that shows it, where that is not the method's first.
    """

    verdict: Verdict
    sentence: str
    effect: EffectSize | None = None
    p: float | None = None
    people: int | None = None
    covariate: str | None = None
    feature: str | None = None
    cautions: tuple[Caution, ...] = ()
    simulated: bool = False
    figure: str | None = None

    def with_cautions(self, cautions: Iterable[Caution]) -> Self:
        """With these too, the weightiest first. One that voids the result changes the verdict."""
        by_text: dict[str, Caution] = {}
        for caution in sorted([*self.cautions, *cautions], key=lambda caution: -self._weight_of(caution)):
            by_text.setdefault(caution.text, replace(caution, weight=self._weight_of(caution)))
        voided = any(caution.weight is Weight.VOIDS for caution in by_text.values())
        verdict = "not_interpretable" if voided else self.verdict
        return replace(self, verdict=verdict, cautions=tuple(by_text.values()))

    def _weight_of(self, caution: Caution) -> Weight:
        """A fault in another covariate's test does not void this one's."""
        if caution.covariate in (None, self.covariate):
            return caution.weight
        return min(caution.weight, Weight.SERIOUS)

    @property
    def headline(self) -> str:
        """The sentence, or why it cannot be trusted."""
        voiding = next((caution for caution in self.cautions if caution.weight is Weight.VOIDS), None)
        headline = f"This result cannot be interpreted. {voiding.text}" if voiding else self.sentence
        return f"Simulated data. {headline}" if self.simulated else headline

    def as_json(self) -> dict[str, Any]:
        """For summary.json."""
        cautions = [{"text": each.text, "weight": each.weight.name.lower()} for each in self.cautions]
        return asdict(self) | {"headline": self.headline, "cautions": cautions}
