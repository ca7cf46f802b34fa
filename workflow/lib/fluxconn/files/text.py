"""The one place that decodes users' text files and splits them into cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from fluxconn.core import limits
from fluxconn.core.errors import InputError
from fluxconn.files.code_pages import guess_code_page, named_code_page

# The 32-bit marks first: the little-endian one begins with the 16-bit one.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_POINTERS = (b"/annex/objects/", b"../.git/annex/", b".git/annex/", b"version https://git-lfs")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_NOT_TEXT = (".xlsx", ".xlsm", ".parquet", ".pq", ".mat", ".sav", ".zsav", ".dta", ".sas7bdat", ".xpt")
WHITESPACE = " "
# Enough to get past any title, and a few lines of the widest table.
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 300_000


def check_file(path: Path, limit: int | None = None) -> None:
    """Refuse what is absent, empty, a placeholder for undownloaded data, or over `limit` bytes."""
    placeholder = (
        f"{path}: is a git-annex or Git LFS pointer, not the data. Fetch it (datalad get, git lfs pull)."
    )
    if path.is_symlink() and not path.exists():
        target = path.readlink()
        raise InputError(
            placeholder if "annex" in target.parts else f"{path}: links to {target}, which is gone."
        )
    if not path.is_file():
        raise InputError(f"{path}: {'is not a file' if path.exists() else 'does not exist'}.")
    try:
        with path.open("rb") as file:
            head = file.read(64)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from error
    if not head:
        raise InputError(f"{path}: is empty.")
    if head.startswith(_POINTERS):
        raise InputError(placeholder)
    if limit:
        limits.refuse_above(path, path.stat().st_size, limit, "bytes")


def read_text(path: Path, limit: int = limits.TABLE_BYTES) -> str:
    """A file's text with plain line ends: UTF-8, -16 or -32, and failing those a code page."""
    check_file(path, limit)
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    head = raw[:400]
    # UTF-16 with no mark has a zero in every second byte of Latin text.
    if encoding == "utf-8" and head.count(0) > len(head) / 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: is cut short or damaged: not valid {encoding}.") from error
        text = _legacy_text(path, raw)
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text. Is its extension right?")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE).replace("\xa0", " ")
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\x1a")


def is_blank(path: Path) -> bool:
    """Whether a file exists and holds nothing, as tools leave a list that has no entries."""
    return path.is_file() and not (path.stat().st_size and read_text(path).strip())


def _legacy_text(path: Path, raw: bytes) -> str:
    """Under a guessed code page, bytes that mean nothing stay distinct, as escapes."""
    if named := named_code_page():
        try:
            return raw.decode(named)
        except UnicodeDecodeError as error:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}: line {line} is neither UTF-8 nor {named} (input.encoding).") from None
    return raw.decode(guess_code_page(raw), errors="backslashreplace")


def encoding_warnings(path: Path, labels: Iterable[str]) -> list[str]:
    """A sentence if labels from this file rest on the guess of a code page."""
    odd = next((label for label in labels if not label.isascii() or "\\x" in label), None)
    if odd is None or named_code_page() or path.suffix.lower() in _NOT_TEXT:
        return []
    raw = path.read_bytes()
    if b"\0" in raw[:400] or raw.decode("utf-8", errors="ignore").encode() == raw:
        return []
    guess = guess_code_page(raw)
    how = "has bytes that are not UTF-8" if guess == "utf-8" else f"is not UTF-8, and was read as {guess}"
    return [
        f'{path.name} {how}. If "{odd[:60]}" looks wrong, save the file as UTF-8, or name its code page as '
        "input.encoding (such as cp1250, cp1251, gbk, big5, cp932 or cp949)."
    ]


def find_delimiter(text: str) -> tuple[str, str]:
    """The delimiter that splits the first lines most evenly, and the text without Excel's `sep=` line."""
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, flags=re.IGNORECASE):
        return declared[1], text[declared.end() :]
    first_lines = text[:_SAMPLED_CHARACTERS].split("\n", _SAMPLED_LINES)[:_SAMPLED_LINES]
    lines = [line for line in first_lines if line.strip(" \t,;")[:1] not in ("", "#")]
    lines = [re.sub(r'"[^"]*"', "q", line) if '"' in line else line for line in lines]

    def even_lines(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(counts.values(), default=0)

    # In a tie the earlier wins, since commas may be decimal marks between the others.
    best = max("\t;,|", key=even_lines)
    spaced_decimals = best == "," and all(
        "." not in line
        and re.search(r"\d,\d+(e[-+]?\d+)?\s+-?\d", line, flags=re.IGNORECASE)
        and all("," not in cell or re.search(r"\S,\d", cell) for cell in line.split())
        for line in lines[-2:]
    )
    rare = even_lines(best) <= 1 < len(lines) - 1 and best not in lines[-1]
    return (WHITESPACE if not even_lines(best) or rare or spaced_decimals else best), text


def split_line(line: str, delimiter: str) -> list[str]:
    """One line's cells, unquoted and trimmed."""
    if '"' not in line:
        return line.split() if delimiter == WHITESPACE else list(map(str.strip, line.split(delimiter)))
    line = line.strip().replace("\t", " ") if delimiter == WHITESPACE else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


@dataclass(frozen=True)
class Rows:
    """A table's non-empty rows as trimmed text, each with its line number from 1."""

    source: str
    rows: list[tuple[int, list[str]]]
    delimiter: str = ""


def read_rows(path: Path) -> Rows:
    """A delimited file's cells. Rows may differ in length; titles and comments are still among them."""
    delimiter, text = find_delimiter(read_text(path))
    limits.refuse_above(path, text.count(delimiter) + text.count("\n"), limits.TABLE_CELLS, "cells")
    if delimiter == WHITESPACE:
        rows = [(number, split_line(line, delimiter)) for number, line in enumerate(text.split("\n"), 1)]
    else:
        rows = _quoted_rows(path, text, delimiter)
    rows = [(number, cells) for number, cells in rows if any(cells)]
    if not rows:
        raise InputError(f"{path}: is empty.")
    return Rows(str(path), rows, delimiter)


def _quoted_rows(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    text = re.sub(rf'" +(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows = []
    line = 1
    lines = text.split("\n")
    try:
        for cells in reader:
            # A note may run over several lines, but those are not each as wide as a row.
            spanned = [
                spanned_line for spanned_line in lines[line - 1 : reader.line_num] if spanned_line.strip()
            ]
            if (
                len(spanned) > 1
                and sum(spanned_line.count(delimiter) >= len(cells) - 1 > 0 for spanned_line in spanned) > 1
            ):
                raise InputError(
                    f"{path}: the quotation mark on line {line} closes only on line {reader.line_num}, "
                    "which would make one row of them all. Remove or close it."
                )
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}: line {line}: a quotation mark is not closed properly ({error})."
        ) from error
    return rows
