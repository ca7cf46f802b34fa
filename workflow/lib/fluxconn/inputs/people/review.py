"""Says how a covariate was understood, and what in it looks like a mistake."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import combinations
from statistics import fmean

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.inputs.people.covariates import Value, covariate
from fluxconn.inputs.people.id_column import is_id_name
from fluxconn.inputs.people.missing import is_code, likely_codes, means_missing, means_no_answer, value_key
from fluxconn.inputs.people.participants import Participants

_SYNONYMS = (
    {"m", "male", "man", "boy"},
    {"f", "female", "woman", "girl", "w"},
    {"y", "yes", "true"},
    {"n", "no", "false"},
    {"l", "left"},
    {"r", "right"},
    {"hc", "ctrl", "ctl", "control", "healthycontrol"},
)
_MIMICS = str.maketrans(
    "\u0430\u0435\u043e\u0440\u0441\u0445\u043c\u043a\u043d\u0442\u03b1\u03bf", "aeopcxmkhtao"
)
# One wrong letter in six leaves a likeness of 0.83, and two letters swapped in four leave 0.75.
_LIKENESS_OF_A_SLIP, _LIKENESS_OF_A_SWAP = 0.82, 0.7
_NUMBERS_LISTED = 5
# More distinct values than the first are a group of their own, and fewer than the second span no range.
_MOST_OUTLIERS, _FEWEST_FOR_A_RANGE = 3, 5
_MOST_CODED_CATEGORIES = 30
_REMEDY = "If that means missing, list it under input.participants.missing."


def summary(values: Sequence[Value], runs: Sequence[RunId], reference: str | None = None) -> str:
    """Its range, or its categories with their counts. It counts subjects, unless their runs differ."""
    values, noun = _units(values, runs)
    present = [value for value in values if value is not None]
    counts = Counter(present)
    levels = listing((f"{_shown(value)} ({counts[value]:,})" for value in sorted(counts)), 12)
    numbers = [value for value in present if isinstance(value, float)]
    if not numbers:
        text = f"categories {levels}" if present else "no values"
        if reference in counts:
            text += f"; the reference is {reference}"
    elif len(counts) <= min(_NUMBERS_LISTED, len(present) / 2):
        text = f"numbers {levels}"
    else:
        text = f"numbers from {min(numbers):.6g} to {max(numbers):.6g}, mean {fmean(numbers):.4g}"
    if noun == "run":
        text += ", by run"
    if absent := len(values) - len(present):
        text += f"; missing for {count(absent, noun)}"
    return text


def overview(participants: Participants, runs: Sequence[RunId], most: int = 15) -> dict[str, str]:
    """The summaries of the first columns that could be covariates, and the names of the others."""
    summaries: dict[str, str] = {}
    names = [name for name in participants.header if name]
    for place, name in enumerate(names):
        if len(summaries) == most:
            return summaries | {"others": listing(names[place:], 20)}
        with suppress(InputError):
            if not is_id_name(name, None):
                summaries[name] = summary(covariate(participants, name, runs), runs)
    return summaries


def doubts(
    participants: Participants, name: str, values: Sequence[Value], runs: Sequence[RunId]
) -> list[str]:
    """A sentence for each likely mistake. `values` are the column's, for each run."""
    owners: dict[Value, dict[str, None]] = {}
    for run, value in zip(runs, values, strict=True):
        owners.setdefault(value, {})[run.subject] = None
    numbers = {value: list(subjects) for value, subjects in owners.items() if isinstance(value, float)}
    words = {value: list(subjects) for value, subjects in owners.items() if isinstance(value, str)}
    sentences = [*_of_numbers(numbers, name), *_of_categories(words), *participants.notes(name, runs)]
    if words:
        sentences += _of_cells(participants, name, values, runs)
    return [f'Covariate "{name}": {sentence}' for sentence in sentences]


def _of_cells(
    participants: Participants, name: str, values: Sequence[Value], runs: Sequence[RunId]
) -> list[str]:
    """Where a column of categories was read otherwise than it is written."""
    sentences = []
    codes = participants.missing_codes(name, runs)
    for (_, cell), value, stated in zip(participants.cells(name, runs), values, codes, strict=True):
        if value is None and is_code(cell) and not means_missing(cell, stated):
            sentences.append(f'"{cell}" stands among words, and was taken to mean missing.')
        elif (
            isinstance(value, str)
            and cell.isascii() != value.isascii()
            and value_key(cell) == value_key(value)
        ):
            sentences.append(
                f'"{cell}" and "{value}" differ in the width of their letters, and count as one.'
            )
    return list(dict.fromkeys(sentences))


def _units(values: Sequence[Value], runs: Sequence[RunId]) -> tuple[list[Value], str]:
    pairs = dict.fromkeys(zip((run.subject for run in runs), values, strict=True))
    if len(pairs) == len({run.subject for run in runs}):
        return [value for _, value in pairs], "subject"
    return list(values), "run"


def _shown(value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _of_numbers(who: dict[float, list[str]], name: str) -> Iterator[str]:
    if len(who) < 2:
        return
    odd = likely_codes({value: len(subjects) for value, subjects in who.items()}, name) or _outliers(who)
    rest = [value for value in who if value not in odd]
    span = " to ".join(dict.fromkeys(map(_shown, (min(rest), max(rest)))))
    for value in odd:
        yield (
            f"{_shown(value)} (for {listing(who[value], 5)}) is used as a number, though all others are "
            f"{span}. {_REMEDY}"
        )


def _outliers(who: dict[float, list[str]]) -> list[float]:
    """Up to a tenth of the subjects, beyond a gap of three times the others' whole range."""
    values = sorted(who)
    people = sum(map(len, who.values()))
    for ordered in (values, values[::-1]):
        for cut in range(max(len(ordered) - _MOST_OUTLIERS, _FEWEST_FOR_A_RANGE), len(ordered)):
            few = sum(len(who[value]) for value in ordered[cut:]) <= max(people / 10, 1)
            gap = abs(ordered[cut] - ordered[cut - 1])
            others_range = abs(ordered[cut - 1] - ordered[0])
            if few and gap > 3 * others_range:
                return ordered[cut:]
    return []


def _counts_up(labels: Collection[str]) -> bool:
    """Whether categories are numbered through, as a hundred sites or families may be."""
    return len(labels) > _MOST_CODED_CATEGORIES and all(label.isdigit() for label in labels)


def _of_categories(who: dict[str, list[str]]) -> Iterator[str]:
    for level, subjects in who.items():
        is_suspect = means_no_answer(level) or (is_code(level) and level != "9" and not _counts_up(who))
        if len(who) > 2 and is_suspect:
            yield f'"{level}" (for {listing(subjects, 5)}) is used as a category. {_REMEDY}'
    for one, other in combinations(sorted(who, key=lambda level: -len(who[level]))[:60], 2):
        rare = len(who) > 2 and len(who[other]) <= max(2, len(who[one]) / 5)
        if one_word_twice(one, other, rare):
            yield (
                f'"{one}" ({len(who[one])}) and "{other}" ({len(who[other])}: {listing(who[other], 5)}) '
                "are used as two categories. If they are one, spell them alike."
            )


def one_word_twice(one: str, other: str, rare: bool) -> bool:
    """Whether two labels look like spellings of one. If `other` is `rare`, it may be a slip of the keys."""
    if re.findall(r"[\d+<>=]+|-$", one) != re.findall(r"[\d+<>=]+|-$", other):
        return False
    short, long = sorted((_letters(one), _letters(other)), key=len)
    if long in (short, short + "s") or any({short, long} <= same for same in _SYNONYMS):
        return bool(short)
    # Levels that differ by design do so in a whole word or a prefix: Site A, ADHD-C, female, atypical.
    stems = [re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", word)[:-1] for word in (one, other)]
    if not rare or long.endswith(short) or (stems[0] == stems[1] and stems[0]):
        return False
    likeness = SequenceMatcher(None, short, long).ratio()
    least = _LIKENESS_OF_A_SWAP if sorted(short) == sorted(long) else _LIKENESS_OF_A_SLIP
    is_cut_short = len(short) > 2 and long.startswith(short)
    return is_cut_short or (len(short) > 3 and likeness > least)


def _letters(label: str) -> str:
    """Without accents, punctuation or case, and with Cyrillic and Greek letters as their Latin twins."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", label).casefold()).translate(_MIMICS)
