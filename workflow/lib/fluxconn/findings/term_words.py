"""A model's terms in the user's labels. Private."""

import numpy as np
import pandas as pd

from fluxconn.core.terms import Factor
from fluxconn.core.wording import column_words, count, in_prose
from fluxconn.stats.design import Design

_BARE_LABELS = {"yes", "no", "true", "false", "on", "off", "high", "low", "left", "right", "none"}
_LONGEST_CODE = 2


def level_words(column: str, level: object) -> str:
    """A label, after its column's name if it would mean nothing alone: "autism", but "session 2"."""
    text = _text(level)
    is_code = not any(letter.isalpha() for letter in text) or len(text) <= _LONGEST_CODE
    return f"{column} {text}" if is_code or text.lower() in _BARE_LABELS else text


def _text(level: object) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def two_levels(design: Design, term: str) -> tuple[str, str] | None:
    """The reference and the other level in words, if the term is a column with two values."""
    if term not in design.table or len(levels := design._levels_of(term)) != 2:
        return None
    # If one label needs the column's name, both get it: "from task up to task down".
    plain = all(level_words(term, level) == str(level) for level in levels)
    reference, other = (str(level) if plain else f"{term} {_text(level)}" for level in levels)
    return reference, other


def is_interaction(design: Design, term: str) -> bool:
    return len(design._factors(term)) > 1


def factor_words(factor: Factor) -> str:
    """As in "age", "age within participants" and "the square of age"."""
    if factor.form in ("between", "within"):
        return f"{factor.column} {factor.form} participants"
    if factor.form == "power":
        return f"the square of {factor.column}" if factor.degree == 2 else str(factor)
    return column_words(factor.column)


def short_words(design: Design, term: str) -> str:
    """The term within a sentence, where a spline is just its column."""
    return (
        term_words(design, term) if is_interaction(design, term) else factor_words(design._factors(term)[0])
    )


def term_words(design: Design, term: str) -> str:
    """For a methods section."""
    multiplied = design._factors(term)
    if len(multiplied) > 1:
        return f"the interaction of {in_prose(map(factor_words, multiplied))}"
    if multiplied[0].form == "spline":
        return f"a natural cubic spline of {multiplied[0].column} ({multiplied[0].degree} degrees of freedom)"
    return factor_words(multiplied[0])


def claim(design: Design, term: str, subject: str, sign: float = 0) -> str:
    """That `subject` goes with the term, as a clause. sign: the estimate's; 0 gives no direction."""
    multiplied = design._factors(term)
    if len(multiplied) > 1:
        # What changes within people is the effect; what sorts them is what it depends on.
        *others, effect = sorted(multiplied, key=lambda factor: design.within(str(factor)))
        moderators = in_prose(map(factor_words, others))
        return f"the effect of {factor_words(effect)} on {subject} depended on {moderators}"
    if levels := two_levels(design, term):
        reference, level = levels
        # "Rose" and "fell" tell of an order in time, which sorted labels, such as post and pre, do not give.
        if design.within(term) and (term in design.levels or design._is_number(term)):
            verb = "rose" if sign > 0 else "fell" if sign < 0 else "changed"
            return f"{subject} {verb} from {reference} to {level}"
        if sign:
            return f"{subject} was {'higher' if sign > 0 else 'lower'} in {level} than in {reference}"
        return f"{subject} differed between {level} and {reference}"
    factor = multiplied[0]
    if not design._is_number(factor.column):
        return f"{subject} differed by {factor_words(factor)}"
    if factor.form == "power":
        return f"the relation of {subject} to {factor.column} was curved ({factor})"
    verb = "rose" if sign > 0 else "fell" if sign < 0 else "varied"
    return f"{subject} {verb} with {factor_words(factor)}"


def directions(design: Design, term: str, positive: int, negative: int) -> str:
    """How many effects go each way, as in "higher in autism at 2 and lower at 29"."""
    if levels := two_levels(design, term):
        return f"higher in {levels[1]} at {positive:,} and lower at {negative:,}"
    return f"{positive:,} positive and {negative:,} negative"


def people_words(design: Design, term: str, people: int, has_value: np.ndarray | None) -> str:
    """Who was compared. has_value: a flag for each run; None if only their number is known."""
    if design.within(term):
        return f"{count(people, 'participant')}, each compared with themselves"
    if two_levels(design, term) and (has_value is not None or people == design.person.max() + 1):
        runs = slice(None) if has_value is None else has_value
        sizes = pd.Series(design.person[runs]).groupby(design.table[term].to_numpy()[runs]).nunique()
        if len(sizes) == 2 and sizes.sum() == people:
            reference, level = design._levels_of(term)
            return f"{sizes[level]:,} and {sizes[reference]:,} participants"
    return count(people, "participant")
