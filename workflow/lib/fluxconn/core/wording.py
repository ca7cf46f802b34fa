"""Lists, counts and numbers, as messages and findings state them. Private."""

from collections.abc import Iterable
from difflib import get_close_matches

# The columns that fluxconn itself adds: each in words, and its unit.
_BUILT_IN_COLUMNS = {
    "mean_fd": ("mean framewise displacement", "mm"),
    "max_fd": ("largest framewise displacement", "mm"),
    "frames_kept": ("number of frames kept", ""),
    "seconds_kept": ("time kept", "s"),
}


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def in_prose(items: Iterable[object]) -> str:
    """As in "age, sex and site"."""
    *first, last = [str(item) for item in items] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def capitalised(text: str) -> str:
    """With its first letter a capital, and the rest as they are."""
    return text[:1].upper() + text[1:]


def column_words(column: str) -> str:
    """A column within a sentence. The user's own keep their names."""
    return _BUILT_IN_COLUMNS.get(column, (column, ""))[0]


def column_label(column: str) -> str:
    """A column on a figure, as in "Age" and "Reaction time". A name with capitals, as "pH", keeps them."""
    words, unit = _BUILT_IN_COLUMNS.get(column, (column.replace("_", " ").strip() or column, ""))
    label = capitalised(words) if words.islower() else words
    return f"{label} ({unit})" if unit else label


def opening_column(column: str) -> str:
    """A column at the start of a sentence, as in "Age", "IQ" and "The variable rt_2back"."""
    if column[:1].isupper():
        return column
    words = column_words(column)
    is_plain = words.islower() and words.replace(" ", "").isalpha()
    return capitalised(words) if is_plain else f"The variable {column}"


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, with a leading space; empty if none is near."""
    by_lower = {word.lower(): word for word in known}
    near = get_close_matches(str(name).lower(), by_lower, n=1)
    return f' Did you mean "{by_lower[near[0]]}"?' if near else ""


def count(number: int, noun: str) -> str:
    """As in "1 run" and "1,200 runs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def p_text(p: float) -> str:
    """A p-value to two significant digits; to more where rounding would carry it onto 0.05."""
    text = f"{p:.2g}"
    return f"{p:.4g}" if text == "0.05" else text


def p_phrase(p: float, permutations: int, kind: str = "permutations") -> str:
    """As in "p = 0.012", or "p = 0.0005, the least that 1,999 permutations can give"."""
    at_floor = p * (permutations + 1) < 1.5
    return f"p = {p_text(p)}" + (f", the least that {permutations:,} {kind} can give" if at_floor else "")


def by_run(warnings: Iterable[tuple[object, Iterable[str]]]) -> list[str]:
    """From each run's warnings to each sentence once, after the runs that it is about."""
    runs: dict[str, list[object]] = {}
    total = 0
    for run, sentences in warnings:
        total += 1
        for sentence in dict.fromkeys(sentences):
            runs.setdefault(sentence, []).append(run)
    return [
        f"{'All runs' if len(warned) == total else listing(warned, 4)}: {sentence}"
        for sentence, warned in runs.items()
    ]


def duration(seconds: float) -> str:
    """As roughly as an estimate deserves: "40 s", "3 min", "2.5 h"."""
    if seconds < 90:
        return f"{max(5, 5 * round(seconds / 5))} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{float(f'{seconds / 3600:.2g}'):,g} h"


def size_in_words(megabytes: float) -> str:
    """To two significant digits."""
    number, unit = (megabytes, "MB") if megabytes < 1000 else (megabytes / 1000, "GB")
    return f"{float(f'{number:.2g}'):,g} {unit}"
