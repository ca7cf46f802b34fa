"""Cites a reference in running text. Private."""

import re
from collections.abc import Iterable

_AUTHORS_AND_YEAR = re.compile(r"(?P<authors>[^()]{2,200}?) \((?P<year>\d{4}[a-z]?)\)")
# The words before the authors in a credit such as "Real data of Woo CW, ...".
_LEAD_IN = re.compile(r"^.*\b[Dd]ata (of|from|by) ")
_FIRST_FULL_STOP = re.compile(r"\.(?= [A-Z]|$)")
_INITIALS = re.compile(r" [A-Z][A-Z-]*$")


def author_and_year(reference: str) -> str:
    """ "Power JD, et al. (2012). Spurious ..." gives "Power et al. 2012". Empty for another form."""
    match = _AUTHORS_AND_YEAR.match(reference)
    if match is None:
        return ""
    authors = _LEAD_IN.sub("", match["authors"])
    names = [_INITIALS.sub("", name) for name in re.split(", | and ", authors)]
    if len(names) > 2 or names[-1].startswith("et al"):
        return f"{names[0]} et al. {match['year']}"
    return f"{' and '.join(names)} {match['year']}"


def cited(references: Iterable[str]) -> str:
    """As in " (Power et al. 2012; Ciric et al. 2017)", to end a clause. Empty if there is none."""
    short = [text for text in map(author_and_year, references) if text]
    return f" ({'; '.join(short)})" if short else ""


def citing(text: str, references: Iterable[str]) -> str:
    """The text, with any of the references that it lacks cited at the end of its first sentence."""
    uncited = "; ".join(_uncited(text, references))
    full_stop = _FIRST_FULL_STOP.search(text)
    if not uncited or not full_stop:
        return text
    sentence, rest = text[: full_stop.start()], text[full_stop.start() :]
    if sentence.endswith(")"):
        return f"{sentence[:-1]}; {uncited}){rest}"
    return f"{sentence} ({uncited}){rest}"


def _uncited(text: str, references: Iterable[str]) -> list[str]:
    short = dict.fromkeys(filter(None, map(author_and_year, references)))
    return [name for name in short if not (name.split()[0] in text and name.split()[-1] in text)]


def with_citations(text: str, references: Iterable[str]) -> str:
    """The text, and a last sentence for any of the references that it does not cite."""
    uncited = _uncited(text, references)
    return f"{text} For these methods, see {'; '.join(uncited)}." if uncited else text
