"""Parses a rule such as `mean_fd <= 0.2 and site in ["NYU", "UM"]`. A rule is never executed. Private."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np

from fluxconn.core.errors import InputError

# Room for a list of a thousand IDs.
_MOST_CHARACTERS = 20_000
_MOST_DEPTH = 50
_OPERATORS = {ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_AS_TYPESET = str.maketrans(
    {"\u201c": '"', "\u201d": '"', "\u2018": "'", "\u2019": "'", "≤": "<=", "≥": ">=", "≠": "!=", "\n": " "}
)
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")
_GRAMMAR = (
    "A rule compares columns with values by ==, !=, <, <=, >, >= or `in [...]`, and joins comparisons by "
    "`and`, `or` and `not`. Text goes in quotation marks, and a column's name in backticks if it has a space"
)

FALSE, UNKNOWN, TRUE = 0.0, 0.5, 1.0
"""Truth for one run. In this order, `and` is the least of its parts and `or` the greatest, as in SQL."""

Literal = float | str


@dataclass(frozen=True)
class Comparison:
    """A column against another column, or against values: one, or several for `in`, whose operator is ==."""

    column: str
    operator: str
    values: tuple[Literal, ...] = ()
    other_column: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if self.other_column is None else (self.column, self.other_column)


@dataclass(frozen=True)
class Logic:
    """`and` or `or` of its parts, or `not` of its one part."""

    operator: str
    parts: tuple["Comparison | Logic", ...]


Rule = Comparison | Logic


def parse_rule(text: str) -> Rule:
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"is longer than {_MOST_CHARACTERS:,} characters")
    quoted_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return repr(match[1][1:-1])
        placeholder = f"__column_{len(quoted_names)}"
        quoted_names[placeholder] = match[2]
        return placeholder

    source = _QUOTED.sub(stand_in, text.translate(_AS_TYPESET)).strip()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(source, mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"cannot be read. {_GRAMMAR}") from None
    if "#" in _QUOTED.sub("", source):  # Python would take the rest for a comment.
        raise InputError(f"cannot be read. {_GRAMMAR}")
    return _Translator(quoted_names).rule(tree.body, 0)


def comparisons(rule: Rule) -> Iterator[Comparison]:
    if isinstance(rule, Comparison):
        yield rule
    else:
        for part in rule.parts:
            yield from comparisons(part)


def truth(rule: Rule, compare: Callable[[Comparison], np.ndarray]) -> np.ndarray:
    """FALSE, UNKNOWN or TRUE for each run, given the same for each comparison."""
    if isinstance(rule, Comparison):
        return compare(rule)
    parts = [truth(part, compare) for part in rule.parts]
    if rule.operator == "not":
        return TRUE - parts[0]
    return reduce(np.minimum if rule.operator == "and" else np.maximum, parts)


@dataclass(frozen=True)
class _Translator:
    """From Python's syntax tree to a rule. Whatever it does not know is refused."""

    quoted_names: dict[str, str]

    def rule(self, node: ast.expr, depth: int) -> Rule:
        if depth > _MOST_DEPTH:
            raise InputError(f"is nested more than {_MOST_DEPTH} deep")
        match node:
            case ast.BoolOp(operator, parts):
                word = "and" if isinstance(operator, ast.And) else "or"
                return Logic(word, tuple(self.rule(part, depth + 1) for part in parts))
            case ast.UnaryOp(ast.Not(), part):
                return Logic("not", (self.rule(part, depth + 1),))
            case ast.Compare(first, operators, others):
                pairs = zip(pairwise([first, *others]), operators, strict=True)
                return Logic("and", tuple(self._comparison(*sides, operator) for sides, operator in pairs))
        raise InputError(f"has a part that is no comparison. {_GRAMMAR}")

    def _comparison(self, left: ast.expr, right: ast.expr, operator: ast.cmpop) -> Rule:
        left_column, right_column = self._column(left), self._column(right)
        if isinstance(operator, ast.In | ast.NotIn):
            if left_column is None or not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError('needs a column before `in` and a list after it, as in site in ["A", "B"]')
            among = Comparison(left_column, "==", tuple(map(_literal, right.elts)))
            return among if isinstance(operator, ast.In) else Logic("not", (among,))
        if type(operator) not in _OPERATORS:
            raise InputError(f"cannot be read. {_GRAMMAR}")
        symbol = _OPERATORS[type(operator)]
        if left_column is not None and right_column is not None:
            return Comparison(left_column, symbol, other_column=right_column)
        if left_column is not None:
            return Comparison(left_column, symbol, (_literal(right),))
        if right_column is not None:
            return Comparison(right_column, _MIRRORED[symbol], (_literal(left),))
        raise InputError(f"has a comparison with no column. {_GRAMMAR}")

    def _column(self, node: ast.expr) -> str | None:
        match node:
            case ast.Name(name) if name.casefold() not in ("true", "false"):
                return self.quoted_names.get(name, name)
            case ast.Attribute(ast.Name(table), name):  # As in sessions.age
                return f"{table}.{name}"
        return None


def _literal(node: ast.expr) -> Literal:
    match node:
        case ast.Constant(bool() | str() as text):
            return str(text)
        case ast.Name(word) if word.casefold() in ("true", "false"):
            return word
        case ast.Constant(int() | float() as number) if abs(number) < 1e300:
            return float(number)
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)) if abs(number) < 1e300:
            return -float(number)
    raise InputError(f"has a value that is neither a number nor quoted text. {_GRAMMAR}")
