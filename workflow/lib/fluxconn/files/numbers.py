"""Numbers and missing values as people and spreadsheets write them."""

import math
import re

MISSING = frozenset(
    ["", "n/a", "na", "n.a.", "nan", "-nan", "null", "<na>", "#n/a", "#na", ".", "-", "\u2013", "\u2014"]
)
MISSING_CODES = (-9999.0, -999.0)
"""Numbers that stand for a missing value wherever they occur, as in ABIDE's and the NDA's tables."""

_EXPONENT = r"([eE][-+]?\d+)?"
_PATTERNS = {
    ".": re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([, ']\d{{3}})+)(\.\d*)?|\.\d+){_EXPONENT}", re.ASCII),
    ",": re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([. ']\d{{3}})+)(,\d+)?|,\d+){_EXPONENT}", re.ASCII),
}
_USUAL = re.compile(rf"-?\d+(\.\d*)?{_EXPONENT}", re.ASCII)
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
# The full-width signs and digits of East Asian keyboards.
_PLAIN |= {ord(sign) + 0xFEE0: sign for sign in "+-.0123456789"}


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str, decimal: str = ".") -> float | None:
    """The finite number in a trimmed cell, given its decimal mark; None if it holds none."""
    if decimal == "." and _USUAL.fullmatch(cell):
        return number if math.isfinite(number := float(cell)) else None
    cell = cell.translate(_PLAIN).removeprefix("'")
    if not _PATTERNS[decimal].fullmatch(cell):
        return None
    number = float(re.sub("[, ']" if decimal == "." else "[. ']", "", cell).replace(",", "."))
    return number if math.isfinite(number) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def proven_mark(cell: str) -> str | None:
    """The decimal mark that alone makes a cell a number. "1,234" and "12" prove nothing."""
    marks = [mark for mark in ".," if to_number(cell, mark) is not None]
    return marks[0] if len(marks) == 1 else None
