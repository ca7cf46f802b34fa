"""Says how a covariate was understood, and what in it looks like a mistake."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from itertools import combinations
from statistics import fmean, median

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import count, listing
from fluxconn.inputs.people.covariates import Value, covariate
from fluxconn.inputs.people.participants import Participants
from fluxconn.inputs.people.read import is_id_name

_CODE = re.compile(r"0|9|-[1789]|-?(5{3,}|6{2,}|7{2,}|8{2,}|9{2,}|9+[678]|99+\.9+)")
_NO_ANSWER = re.compile(
    r"-9+|99+|unk(nown)?|not (available|applicable|known|reported|recorded|assessed|collected)|n\.?d\.?|tbd|"
    r"no (data|answer|response)|refused|declined?( to answer)?|don.?t know|prefer not to (say|answer)|n\\a"
)
_SYNONYMS = (
    {"m", "male", "man", "boy"},
    {"f", "female", "woman", "girl", "w"},
    {"y", "yes", "true"},
    {"n", "no", "false"},
    {"l", "left"},
    {"r", "right"},
    {"hc", "ctrl", "ctl", "control", "healthycontrol"},
)
_REMEDY = "If that means missing, list it under input.participants.missing."


def summary(values: Sequence[Value], runs: Sequence[RunId]) -> str:
    """Its range, or its categories with their counts. It counts subjects, unless their runs differ."""
    values, noun = _units(values, runs)
    present = [value for value in values if value is not None]
    counts = Counter(present)
    levels = listing((f"{_shown(value)} ({counts[value]:,})" for value in sorted(counts)), 12)
    numbers = [value for value in present if isinstance(value, float)]
    if not numbers:
        text = f"categories {levels}" if present else "no values"
    elif len(counts) <= min(5, len(present) / 2):
        text = f"numbers {levels}"
    else:
        text = f"numbers from {min(numbers):.6g} to {max(numbers):.6g}, mean {fmean(numbers):.4g}"
    absent = len(values) - len(present)
    return text + ", by run" * (noun == "run") + f"; missing for {count(absent, noun)}" * bool(absent)


def overview(participants: Participants, runs: Sequence[RunId], most: int = 15) -> dict[str, str]:
    """The summaries of the first columns that could be covariates, and the names of the others."""
    found: dict[str, str] = {}
    for place, name in enumerate(names := [name for name in participants.header if name]):
        if len(found) == most:
            return found | {"others": listing(names[place:], 20)}
        with suppress(InputError):
            if not is_id_name(name, None):
                found[name] = summary(covariate(participants, name, runs), runs)
    return found


def doubts(
    participants: Participants, name: str, values: Sequence[Value], runs: Sequence[RunId]
) -> list[str]:
    """A sentence for each likely mistake. `values` are the column's, for each run."""
    owners: dict[Value, dict[str, None]] = {}
    for run, value in zip(runs, values, strict=True):
        owners.setdefault(value, {})[run.subject] = None
    who = {value: list(subjects) for value, subjects in owners.items()}
    numbers = {value: subjects for value, subjects in who.items() if isinstance(value, float)}
    words = {value: subjects for value, subjects in who.items() if isinstance(value, str)}
    found = [*_of_numbers(numbers), *_of_categories(words), *participants.notes(name, runs)]
    return [f'Covariate "{name}": {sentence}' for sentence in found]


def _units(values: Sequence[Value], runs: Sequence[RunId]) -> tuple[list[Value], str]:
    pairs = dict.fromkeys(zip((run.subject for run in runs), values, strict=True))
    if len(pairs) == len({run.subject for run in runs}):
        return [value for _, value in pairs], "subject"
    return list(values), "run"


def _shown(value: Value) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _of_numbers(who: dict[float, list[str]]) -> Iterator[str]:
    if len(who) < 2:
        return
    odd = _codes(sorted(who))
    odd = odd or _outliers(who)
    rest = [value for value in who if value not in odd]
    span = " to ".join(dict.fromkeys(map(_shown, (min(rest), max(rest)))))
    for value in odd:
        yield (
            f"{_shown(value)} (for {listing(who[value], 5)}) is used as a number, though all others are "
            f"{span}. {_REMEDY}"
        )


def _codes(values: list[float]) -> list[float]:
    """The usual codes for a missing value that lie farther from the other values than those spread."""
    codes = [value for value in values if _CODE.fullmatch(f"{value:.12g}")]
    rest = [value for value in values if value not in codes] or [min(values, key=abs)]
    odd: list[float] = []
    for code in sorted(set(codes) - set(rest), key=lambda code: abs(code - median(rest))):
        low, high = min(rest), max(rest)
        if code == 0:
            far = len(rest) > 3 and low > max(high - low, 1)
        elif code == -1:
            far = len(rest) > 1 and low >= 1
        else:
            far = code < 0 <= low or max(low - code, code - high) > max(high - low, 1)
        (odd if far else rest).append(code)
    return odd


def _outliers(who: dict[float, list[str]]) -> list[float]:
    """Up to a tenth of the subjects, beyond a gap of three times the others' whole range."""
    values, people = sorted(who), sum(map(len, who.values()))
    for ordered in (values, values[::-1]):
        for cut in range(max(len(ordered) - 3, 5), len(ordered)):
            few = sum(len(who[value]) for value in ordered[cut:]) <= max(people / 10, 1)
            if few and abs(ordered[cut] - ordered[cut - 1]) > 3 * abs(ordered[cut - 1] - ordered[0]):
                return ordered[cut:]
    return []


def _of_categories(who: dict[str, list[str]]) -> Iterator[str]:
    for level, subjects in who.items():
        if len(who) > 2 and _NO_ANSWER.fullmatch(level.casefold()):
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
    short, long = sorted((re.sub(r"[\W_]+", "", word.casefold()) for word in (one, other)), key=len)
    if long in (short, short + "s") or any({short, long} <= same for same in _SYNONYMS):
        return bool(short)
    # Levels that differ by design do so in a whole word or a prefix: Site A, ADHD-C, female, atypical.
    stems = [re.split(r"[\W_]+|(?<=[a-z])(?=[A-Z])", word)[:-1] for word in (one, other)]
    if not rare or long.endswith(short) or (stems[0] == stems[1] and stems[0]):
        return False
    swapped = sorted(short) == sorted(long) and len(short) > 3
    alike = SequenceMatcher(None, short, long).ratio()
    return (
        (len(short) > 3 and alike > 0.82)
        or (swapped and alike > 0.7)
        or (len(short) > 2 and long.startswith(short))
    )
