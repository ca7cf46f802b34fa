"""The terms of a model, as a user writes them. They are parsed, never executed. Private."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

Form = Literal["plain", "power", "spline", "between", "within"]

SPLINE_DF = 3
"""Two inner knots: enough for a rise, a peak and a fall."""

_POWER = re.compile(r"(.+?)\s*\^\s*(\d{1,3})")
_SPLINE = re.compile(r"spline\(\s*(.+?)\s*(?:,\s*(?:df\s*=\s*)?(\d{1,3})\s*)?\)")
_SPLIT = re.compile(r"(between|within)\(\s*(.+?)\s*\)")


@dataclass(frozen=True)
class Factor:
    """A column, or a function of one. degree: of a power, or a spline's degrees of freedom."""

    column: str
    form: Form = "plain"
    degree: int = 1

    def __str__(self) -> str:
        if self.form == "plain":
            return self.column
        if self.form == "power":
            return f"{self.column}^{self.degree}"
        if self.form == "spline" and self.degree != SPLINE_DF:
            return f"spline({self.column}, {self.degree})"
        return f"{self.form}({self.column})"


def power(column: str, degree: int) -> Factor:
    return Factor(column) if degree == 1 else Factor(column, "power", degree)


def factor_of(text: str, known: Container[str]) -> Factor:
    """The name of a known column is never parsed."""
    if text in known:
        return Factor(text)
    if match := _POWER.fullmatch(text):
        return power(match[1], int(match[2]))
    if match := _SPLINE.fullmatch(text):
        return Factor(match[1], "spline", int(match[2] or SPLINE_DF))
    if match := _SPLIT.fullmatch(text):
        return Factor(match[2], "between" if match[1] == "between" else "within")
    return Factor(text)


def factors(term: str, known: Container[str]) -> list[Factor]:
    """What a term multiplies. A column that is multiplied by itself is its power."""
    if term in known:
        return [Factor(term)]
    multiplied: dict[object, Factor] = {}
    for factor in (factor_of(text.strip(), known) for text in term.split(":")):
        if factor.form in ("plain", "power"):
            earlier = multiplied[factor.column].degree if factor.column in multiplied else 0
            multiplied[factor.column] = power(factor.column, earlier + factor.degree)
        else:
            multiplied[factor] = factor
    return list(multiplied.values())


def terms_of(written: Iterable[str], known: Container[str]) -> list[str]:
    """The terms, each once and in one spelling, with `a*b` as `a`, `b` and `a:b`."""
    terms: dict[frozenset[Factor], str] = {}
    for term in written:
        crossed = [term] if term in known else [part.strip() for part in term.replace("**", "^").split("*")]
        for size in range(1, len(crossed) + 1):
            for chosen in combinations(crossed, size):
                multiplied = factors(":".join(chosen), known)
                terms.setdefault(frozenset(multiplied), ":".join(map(str, multiplied)))
    return list(terms.values())


def columns_of(written: Iterable[str], known: Container[str]) -> list[str]:
    """Every column that these terms use, once."""
    used = (factor.column for term in terms_of(written, known) for factor in factors(term, known))
    return list(dict.fromkeys(used))
