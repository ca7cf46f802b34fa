"""The labels and the order that the user gave to a column's categories. Private."""

import re
from collections.abc import Iterable, Mapping, Sequence

from fluxconn.core.data import PREFIXES
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing, suggestion

StatedLevels = Mapping[str, Mapping[str, str] | Sequence[str]]
"""As in a config: for each column, its categories in order, or its codes with their labels."""

_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?")


def column_key(name: str) -> str:
    """A column's name without case, spaces or punctuation."""
    return re.sub(r"[\s_.#-]+", "", name.casefold())


def level_key(value: object, column: str = "") -> str:
    """What the spellings of one category share: "Control" and "control"; 1, "1.0" and "01"; "ses-1" and 1."""
    text = " ".join(str(value).casefold().split())
    if column in PREFIXES:
        text = text.removeprefix(f"{PREFIXES[column]}-")
    return f"{float(text.replace(',', '.')):.15g}" if _NUMBER.fullmatch(text) else text


class Levels:
    """A cohort's `levels`, and then an analysis's, which may name either the codes or the cohort's labels."""

    def __init__(self, *statements: StatedLevels) -> None:
        self.columns = list(dict.fromkeys(name for stated in statements for name in stated))
        self._labels: dict[str, dict[str, str]] = {}
        self._order: dict[str, list[str]] = {}
        for stated in statements:
            for column, levels in stated.items():
                self._add(column, levels)

    def _add(self, column: str, levels: Mapping[str, str] | Sequence[str]) -> None:
        earlier = self._labels.get(column_key(column), {})
        if not isinstance(levels, Mapping):
            levels = {level: earlier.get(level_key(level, column), level) for level in levels}
        by_code = {level_key(code, column): label for code, label in levels.items()}
        # A code outranks a label that is spelt like it, as in {1: 2, 2: 1}.
        labels = {level_key(label, column): label for label in levels.values()} | by_code
        relabelled = {code: by_code.get(level_key(label, column), label) for code, label in earlier.items()}
        self._labels[column_key(column)] = labels | relabelled | by_code
        self._order[column_key(column)] = list(dict.fromkeys(levels.values()))

    def __contains__(self, column: str) -> bool:
        return column_key(column) in self._order

    def order(self, column: str) -> list[str]:
        """The column's labels. The first is the reference."""
        return self._order[column_key(column)]

    def label(self, column: str, value: object) -> str:
        """A value that has no label stays as it is, in text."""
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        return self._labels.get(column_key(column), {}).get(level_key(value, column), text)

    def labelled(self, column: str, values: Iterable[object]) -> list[str | None]:
        return [None if value is None else self.label(column, value) for value in values]

    def unlisted(self, column: str, labels: Iterable[str | None]) -> list[str]:
        """Those of the labels that have no place in the column's order."""
        return sorted({label for label in labels if label is not None} - set(self.order(column)))

    def require_listed(self, column: str, labels: Sequence[str | None]) -> None:
        """A category with no place in the order is a slip, or a group that the user has overlooked."""
        unlisted = self.unlisted(column, labels)
        if unlisted:
            raise InputError(
                f'"{column}" also holds {listing(unlisted)}, which is not among its levels '
                f"({listing(self.order(column))}).{suggestion(self._unseen(column, labels), unlisted)} "
                "Add it, or leave those runs out with `include`."
            )

    def _unseen(self, column: str, labels: Sequence[str | None]) -> str:
        return next((level for level in self.order(column) if level not in labels), "")
