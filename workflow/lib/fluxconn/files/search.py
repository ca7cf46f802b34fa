"""Many searches by wildcard in the same folders, each of which is listed only once."""

import glob
import os
import re
from bisect import bisect_left
from collections.abc import Iterator
from fnmatch import fnmatchcase
from pathlib import Path


class Search:
    """Finds what `glob.glob` would. That lists a folder anew for every run, which thousands make slow."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._names: dict[str, list[str]] = {}
        self._folders: dict[str, list[str]] = {}

    def matching(self, wildcard: str) -> list[str]:
        """Sorted paths, relative to `root` unless the wildcard is absolute. It may hold * and **/."""
        folders, slash, name = wildcard.rpartition("/")
        return sorted(
            folder + match for folder in self._folders_of(folders + slash) for match in self._in(folder, name)
        )

    def _folders_of(self, wildcard: str) -> list[str]:
        """Each ends in a slash, but for the root itself."""
        if not wildcard:
            return [""]
        if wildcard not in self._folders:
            folders = glob.glob(wildcard, root_dir=self.root, recursive=True)  # noqa: PTH207 (it may be absolute)
            # `glob` leaves out the root, where ** stands for no folder at all.
            self._folders[wildcard] = ["", *folders] if not wildcard.replace("**/", "") else folders
        return self._folders[wildcard]

    def _in(self, folder: str, wildcard: str) -> Iterator[str]:
        start = re.split(r"[*\[]", wildcard)[0]
        if start == wildcard:
            if wildcard and os.path.lexists(self.root / folder / wildcard):
                yield wildcard
            return
        if folder not in self._names:
            try:
                self._names[folder] = sorted(path.name for path in (self.root / folder).iterdir())
            except OSError:
                self._names[folder] = []
        names = self._names[folder]
        # Only the names that begin and go on as the wildcard does are matched in full.
        longest = max(re.split(r"\*|\[.\]", wildcard), key=len)
        for name in names[bisect_left(names, start) : bisect_left(names, start + "\U0010ffff")]:
            if longest in name and (start or name[0] != ".") and fnmatchcase(name, wildcard):
                yield name
