"""Cites a reference in running text."""

import re
from collections.abc import Iterable

_AUTHORS_AND_YEAR = re.compile(r"(?P<authors>[^()]{2,200}?) \((?P<year>\d{4}[a-z]?)\)")
_INITIALS = re.compile(r" [A-Z][A-Z-]*$")


def author_and_year(reference: str) -> str:
    """ "Power JD, et al. (2012). Spurious ..." gives "Power et al. 2012". Empty for another form."""
    match = _AUTHORS_AND_YEAR.match(reference)
    if match is None:
        return ""
    names = [_INITIALS.sub("", name) for name in match["authors"].split(", ")]
    if len(names) > 2 or names[-1].startswith("et al"):
        return f"{names[0]} et al. {match['year']}"
    return f"{' and '.join(names)} {match['year']}"


def cited(references: Iterable[str]) -> str:
    """As in " (Power et al. 2012; Ciric et al. 2017)", to end a clause. Empty if there is none."""
    short = [text for text in map(author_and_year, references) if text]
    return f" ({'; '.join(short)})" if short else ""


def with_citations(text: str, references: Iterable[str]) -> str:
    """The text, and a last sentence for any of the references that it does not cite."""
    short = dict.fromkeys(filter(None, map(author_and_year, references)))
    uncited = [name for name in short if not (name.split()[0] in text and name.split()[-1] in text)]
    return f"{text} For these methods, see {'; '.join(uncited)}." if uncited else text
