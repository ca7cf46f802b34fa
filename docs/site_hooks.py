"""Hooks for MkDocs, which bring into the site what the manual links to outside docs/."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
BORROWED = {ROOT / "README.md": "index.md", ROOT / "config/README.md": "settings.md"}
LINK = re.compile(r"(?<=\]\()(?!https?:)[^)#\s]+")


def place(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return BORROWED.get(path, f"files/{path.relative_to(ROOT)}")


def on_config(config: MkDocsConfig) -> None:
    sections = [pages for entry in config.nav if isinstance(entry, dict) for pages in entry.values()]
    sections = [pages for pages in sections if isinstance(pages, list)]
    listed = {name for pages in [config.nav, *sections] for name in pages if isinstance(name, str)}
    for pages in sections:
        found = {name: sorted({*map(place, DOCS.glob(name))} - listed) for name in pages if "*" in name}
        pages[:] = [page for name in pages for page in found.get(name, [name])]


def on_files(files: Files, config: MkDocsConfig) -> None:
    pages = [*BORROWED, *DOCS.rglob("*.md")]
    linked = {(page.parent / to).resolve() for page in pages for to in LINK.findall(page.read_text("utf-8"))}
    for path in {*BORROWED, *linked}:
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, place(path), abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    source, folder = Path(page.file.abs_src_path or ""), posixpath.dirname(page.file.src_uri) or "."
    return LINK.sub(lambda to: posixpath.relpath(place((source.parent / to[0]).resolve()), folder), markdown)
