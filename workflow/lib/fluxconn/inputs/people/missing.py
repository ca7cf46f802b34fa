"""The words and codes by which cohorts and statistics packages say that a value is missing."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median

from fluxconn.files.numbers import MISSING_CODES, is_missing, proven_mark, to_number

_MISSING_WORDS = frozenset(
    [
        *("?", "--", "missing", "\\n", "nat", "<missing>", "<undefined>"),
        *("#div/0!", "#value!", "#ref!", "#num!", "#null!", "#name?"),
    ]
)
# Stata's and SAS's kinds of missing value.
_LETTERED = re.compile(r"\.[a-z_]")
_NO_ANSWER = re.compile(
    r"unk(nown)?|n\.?d\.?|tbd|n\\a|dk|unsure|skipped|(system |data )?missing( data| value)?|inapplicable|"
    r"not (available|applicable|known|reported|recorded|assessed|collected|answered|asked|stated|sure|done)|"
    r"not (provided|specified|given|disclosed|tested|measured|administered)|un(specified|reported)|n\.a|"
    r"no (data|answer|response|reply|information)|(refused?|refusal|declined?)( to (answer|state|say))?|"
    r"(do(es)? ?n.?t|do(es)? not) know( ?/ ?[a-z ']+)?|(prefer|rather) not (to )?(say|answer)|"
    r"nask|asku|navu"  # REDCap's, from HL7.
)
# These can be real categories, and are no number.
_NO_NUMBER = frozenset(["none", "pending", "nil", "ni", "inv", "msk", "nav"])

_CODE = re.compile(r"0|9|-[1789]|-?(5{3,}|6{2,}|7{2,}|8{2,}|9{2,}|9+[678]|99+\.9+)")
# Surveys count down from -1. The irregular ones are UK Biobank's.
_NEGATIVE_CODE = re.compile(r"-([1-9]|10|(\d)\2+|9+[5-8]|13|17|21|23|27|121|313|818)")
# Under such a name, small negative numbers are to be expected.
_OF_A_DIFFERENCE = re.compile(r"post\W*pre|change|delta|minus|diff(erence)?(?![a-z])", re.IGNORECASE)
# With more negative values than this, they are part of the scale.
_MOST_NEGATIVE_SHARE = 0.3
# Just below a scale that starts at 0, a -1 is a code only if it is this rare.
_MOST_SHARE_BESIDE_ZERO = 0.15
# Fewer people leave gaps in any scale.
_FEWEST_TO_SHOW_A_GAP, _FEWEST_AT_THE_TOP = 10, 3


def means_missing(cell: str, codes: Sequence[str]) -> bool:
    """`codes`: the user's own, for this column."""
    word = cell.casefold()
    words = {code.casefold() for code in codes}
    if is_missing(cell) or word in _MISSING_WORDS or word in words or _LETTERED.fullmatch(word):
        return True
    numbers = {*MISSING_CODES, *map(to_number, words)} - {None}
    return to_number(cell, proven_mark(cell) or ".") in numbers


def means_no_answer(label: str) -> bool:
    """As "Refused" or "Do not know", which some studies keep as a category."""
    return bool(_NO_ANSWER.fullmatch(" ".join(label.casefold().split())))


def is_no_number(cell: str) -> bool:
    """Whether a word among numbers stands for a missing one."""
    return means_no_answer(cell) or cell.casefold() in _NO_NUMBER


def is_code(cell: str) -> bool:
    """Whether a number among words stands for a missing one. A 0 may be the lowest category."""
    number = to_number(cell)
    text = "" if number is None else f"{number:.12g}"
    return bool(number and (_CODE.fullmatch(text) or _NEGATIVE_CODE.fullmatch(text)))


def value_key(cell: str) -> str:
    """What the spellings of one value share: case, spacing and the width of letters aside, and 18 as 18.0."""
    text = " ".join(unicodedata.normalize("NFKC", cell).casefold().split())
    return re.sub(r"^(-?\d+)\.0+$", r"\1", text)


def agree(cells: Sequence[str]) -> bool:
    """Whether cells hold one value, however each table spells it."""
    if len(set(map(value_key, cells))) <= 1:
        return True
    numbers = [to_number(cell, proven_mark(cell) or ".") for cell in cells]
    # Stata keeps seven digits.
    return (
        None not in numbers
        and len({f"{number:.7g}" if number and number % 1 else number for number in numbers}) == 1
    )


def likely_codes(people: Mapping[float, int], name: str = "") -> list[float]:
    """Of the numbers in a column, with how many people have each, those that look like codes."""
    if _OF_A_DIFFERENCE.search(name):
        people = {value: number for value, number in people.items() if not -10 <= value < 0} or people
    codes = _negative_codes(people)
    rest = {value: number for value, number in people.items() if value not in codes}
    codes += _far_codes(sorted(rest))
    rest = {value: number for value, number in rest.items() if value not in codes}
    return codes + _codes_past_a_gap(rest)


def _negative_codes(people: Mapping[float, int]) -> list[float]:
    negative = sorted(value for value in people if value < 0)
    positive = sorted(value for value in people if value > 0)
    if not (negative and positive and all(_NEGATIVE_CODE.fullmatch(f"{value:.12g}") for value in negative)):
        return []
    share = sum(people[value] for value in negative) / sum(people.values())
    if 0 in people and negative == list(range(-len(negative), 0)):
        return negative if negative == [-1] and share <= _MOST_SHARE_BESIDE_ZERO else []
    is_contrast = [-value for value in reversed(negative)] == positive
    return [] if is_contrast or share > _MOST_NEGATIVE_SHARE else negative


def _far_codes(values: list[float]) -> list[float]:
    """The usual codes that lie farther from the other values than those spread."""
    codes = [value for value in values if _CODE.fullmatch(f"{value:.12g}")]
    rest = [value for value in values if value not in codes] or [min(values, key=abs)]
    far_codes: list[float] = []
    for code in sorted(set(codes) - set(rest), key=lambda code: abs(code - median(rest))):
        low = min(rest)
        high = max(rest)
        spread = max(high - low, 1)
        if code == 0:
            far = len(rest) > 3 and low > spread
        elif code == -1:
            far = len(rest) > 1 and low >= 1
        else:
            far = code < 0 <= low or max(low - code, code - high) > spread
        (far_codes if far else rest).append(code)
    return far_codes


def _codes_past_a_gap(people: Mapping[float, int]) -> list[float]:
    """7, 8 or 9 above a short scale; or such as 77 and 99, well above values that lie close together."""
    values = sorted(people)
    for cut in range(max(len(values) - 4, 2), len(values)):
        scale, codes = values[:cut], values[cut:]
        if not all(code in (7, 8) or (code > 0 and _CODE.fullmatch(f"{code:.12g}")) for code in codes):
            continue
        on_scale = sum(people[value] for value in scale)
        gap = codes[0] - scale[-1]
        widest_step = max(later - earlier for earlier, later in pairwise(scale))
        if codes[0] < 10:
            # The tail of a count thins out before its first gap, and a scale does not.
            is_full_scale = widest_step == 1 and people[scale[-1]] >= _FEWEST_AT_THE_TOP
            stands_apart = is_full_scale and gap >= (2 if sum(people[code] for code in codes) > 1 else 3)
        else:
            stands_apart = gap > max(3 * widest_step, (scale[-1] - scale[0]) / 4)
        if stands_apart and on_scale >= _FEWEST_TO_SHOW_A_GAP:
            return codes
    return []
