"""A rule of `include` as a clause of a sentence. Private."""

from fluxconn.core.rules import Comparison, Logic, Rule, parse_rule
from fluxconn.core.wording import column_words

_ORDERINGS = {"<": "under", "<=": "at most", ">": "over", ">=": "at least"}
_MOST_VALUES = 8
_COLUMNS = {"regions_missing": "the number of missing regions", "frames_kept": "the number of frames kept"}
_UNITS = {"mean_fd": " mm", "max_fd": " mm", "seconds_kept": " s"}


def rule_in_words(text: str) -> str:
    """`mean_fd <= 0.2 and site != "CMU"` gives "mean framewise displacement was at most 0.2 mm and ..."."""
    return _clause(parse_rule(text), is_part=False)


def _clause(rule: Rule, is_part: bool) -> str:
    if isinstance(rule, Comparison):
        return _comparison(rule, negated=False)
    if rule.operator == "not":
        part = _unwrapped(rule.parts[0])
        if isinstance(part, Comparison):
            return _comparison(part, negated=True)
        return f"it was not so that ({_clause(part, is_part=False)})"
    if len(rule.parts) == 1:
        return _clause(rule.parts[0], is_part)
    joined = f" {rule.operator} ".join(_clause(part, is_part=True) for part in rule.parts)
    return f"({joined})" if is_part else joined


def _unwrapped(rule: Rule) -> Rule:
    """The parser makes a lone comparison an `and` of one part."""
    is_lone = isinstance(rule, Logic) and rule.operator != "not" and len(rule.parts) == 1
    return _unwrapped(rule.parts[0]) if isinstance(rule, Logic) and is_lone else rule


def _comparison(comparison: Comparison, negated: bool) -> str:
    verb = "was not" if negated != (comparison.operator == "!=") else "was"
    values = [f"{value:.10g}" if isinstance(value, float) else f'"{value}"' for value in comparison.values]
    if comparison.other_column:
        relation = _ORDERINGS.get(comparison.operator, "equal to")
        other = f"{relation} {_column(comparison.other_column)}"
    elif len(values) > _MOST_VALUES:
        other = f"one of {len(values):,} listed values"
    elif len(values) > 1 and verb == "was not":
        verb, other = "was", f"neither {' nor '.join(values)}"
    else:
        other = " ".join(filter(None, [_ORDERINGS.get(comparison.operator), " or ".join(values)]))
        other += _UNITS.get(comparison.column, "")
    return f"{_column(comparison.column)} {verb} {other}"


def _column(name: str) -> str:
    return _COLUMNS.get(name) or column_words(name)
