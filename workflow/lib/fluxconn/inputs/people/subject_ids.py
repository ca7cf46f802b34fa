"""Matches the IDs that people type to the subjects on disk."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable

from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing


def without_prefix(label: str, prefix: str = "sub") -> str:
    return re.sub(rf"^{prefix}-", "", label.strip(), flags=re.IGNORECASE)


def _loosely(label: str) -> str:
    label = unicodedata.normalize("NFKC", label)
    label = re.sub(r"^'?((subject|subj|sub|ses|run)[-_ ]?(?=\d))?", "", label.casefold())
    # HCP-Aging's folder for a visit, such as HCA6000001_V1_MR, is its subject's.
    label = re.sub(r"_(v\d+|\d\d)_mr$", "", label)
    if re.fullmatch(r"\d{1,3}([,. ']\d{3}){2,}", label):  # A spreadsheet has grouped a long ID's digits.
        label = re.sub(r"\D", "", label)
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", label)


def _unpunctuated(label: str) -> str:
    """BIDS allows only letters and digits, so NDAR_INV1 and 002_S_0295 lose their underscores on disk."""
    return re.sub(r"[\s_-]+", "", label.casefold())


_FORMS: tuple[Callable[[str], str], ...] = (str, str.casefold, _loosely, _unpunctuated)


def match_labels(typed: Iterable[str], on_disk: Iterable[str], prefix: str = "sub") -> dict[str, str]:
    """For each typed label that has one, the label on disk that it means.

    An exact match wins; failing that, letter case, leading zeros and then punctuation are ignored.
    """
    on_disk = list(dict.fromkeys(on_disk))
    indexes = []
    for form in _FORMS:
        index = defaultdict(list)
        for label in on_disk:
            index[form(label)].append(label)
        indexes.append((form, index))
    matches, problems = {}, []
    for label in dict.fromkeys(typed):
        bare = without_prefix(label, prefix)
        candidates = next((index[form(bare)] for form, index in indexes if form(bare) in index), [])
        if len(candidates) > 1:
            problems.append(f'"{label}" could be any of {listing(candidates)}. Write it in full.')
        elif candidates:
            matches[label] = candidates[0]
    if problems:
        raise InputError(*problems)
    return _without_doubtful(matches, prefix)


def _without_doubtful(matches: dict[str, str], prefix: str) -> dict[str, str]:
    """Where 1_23 and 12_3 are both typed, neither is sure to mean 123; and a typed 123 comes first."""
    spelt = {label: _loosely(without_prefix(label, prefix)) for label in matches}
    spellings = defaultdict(set)
    for label, meant in matches.items():
        spellings[meant].add(spelt[label])
    return {
        label: meant
        for label, meant in matches.items()
        if len(spellings[meant]) == 1 or spelt[label] == _loosely(meant)
    }


def spelt_alike(labels: Iterable[str]) -> list[list[str]]:
    """The groups of labels that differ only in case, leading zeros, - or _ between letters, or a prefix."""
    groups = defaultdict(list)
    for label in dict.fromkeys(labels):
        plain = re.sub(r"(?<=\D)[\s_-]+|[\s_-]+(?=\D)", "", _loosely(label))
        groups[re.sub(r"(?<!\d)0+(?=\d)", "", plain)].append(label)
    return [group for group in groups.values() if len(group) > 1]
