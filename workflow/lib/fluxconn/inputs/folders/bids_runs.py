"""What fMRIPrep's and XCP-D's folders share: naming runs, and finding a run's other files."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from fluxconn.core.data import RunId
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.folders.matching import Name, companion, parse
from fluxconn.inputs.folders.sidecars import Tree

_TELLING = ("acq", "ce", "dir")
# A search for the output gives up on folders deeper, or more numerous, than these.
_DEEPEST, _MOST_FOLDERS = 3, 200
_SAMPLED_SUBJECTS = 5


class Scan(NamedTuple):
    """The entities that name an acquisition, each empty where a name lacks it."""

    sub: str
    ses: str
    task: str
    acq: str
    ce: str
    dir: str
    run: str


def scan_of(name: Name) -> Scan:
    return Scan(*(name.entities.get(key, "") for key in Scan._fields))


def run_ids(names: Iterable[Name]) -> dict[Scan, RunId]:
    """For each scan, its run.

    Where anyone needs `acq`, `ce` or `dir` to tell a task's runs apart, it joins the label of everyone's runs
    of that task, as in AP-1.
    """
    spellings = _one_spelling_of_runs({scan_of(name) for name in names})
    visits: dict[tuple[str, ...], set[Scan]] = defaultdict(set)
    for scan in spellings.values():
        visits[scan.sub, scan.ses, scan.task].add(scan)
    telling: dict[str, set[str]] = defaultdict(set)
    for (_, _, task), scans in visits.items():
        if len({scan.run for scan in scans}) < len(scans):
            telling[task] |= {key for key in _TELLING if len({getattr(scan, key) for scan in scans}) > 1}

    def run_id(scan: Scan) -> RunId:
        parts = [getattr(scan, key) for key in _TELLING if key in telling[scan.task]]
        return RunId(scan.sub, scan.ses, scan.task, "-".join(filter(None, [*parts, scan.run])))

    return {scan: run_id(respelt) for scan, respelt in spellings.items()}


def _one_spelling_of_runs(scans: set[Scan]) -> dict[Scan, Scan]:
    """fMRIPrep keeps the raw data's run-01 only from 22.0, so one folder may have both spellings."""

    def unpadded(run: str) -> str:
        return re.sub(r"^0+(?=\d)", "", run)

    labels = {(scan.task, scan.run) for scan in scans}
    spellings = Counter((task, unpadded(run)) for task, run in labels)
    mixed = {task for (task, _), number in spellings.items() if number > 1}
    return {scan: scan._replace(run=unpadded(scan.run)) if scan.task in mixed else scan for scan in scans}


def without_concatenations(names: Sequence[Name]) -> list[Name]:
    """Among XCP-D's files, one with no `run` or no `dir`, beside files that have one, joins those."""
    joined = set()
    for *rest, direction, run in {scan_of(name) for name in names}:
        joined |= {(*rest, "", ""), (*rest, direction, ""), (*rest, "", run)} - {(*rest, direction, run)}
    return [name for name in names if scan_of(name) not in joined]


def by_run(
    names: Sequence[Name], variants: Sequence[str], others: Sequence[Name] = ()
) -> dict[RunId, dict[str, Path]]:
    """Each run's files by variant. A run that only `others` show to exist has none."""
    ids = run_ids([*names, *others])
    runs: dict[RunId, dict[str, Path]] = {run: {} for run in ids.values()}
    for name, variant in zip(names, variants, strict=True):
        files = runs[ids[scan_of(name)]]
        if variant in files:
            raise InputError(f"{files[variant]} and {name.path} are the same run. Move one away.")
        files[variant] = name.path
    return runs


def derivative_root(root: Path, tools: Sequence[str], is_wanted: Callable[[Name], bool]) -> Path:
    """`root`, or if it has no subjects, the folder in it that has the files wanted.

    Older releases wrote into a subfolder named for the tool, and users give theirs any name.
    """
    if any(root.glob("sub-*")):
        return root
    if usual := next((root / tool for tool in tools if (root / tool).is_dir()), None):
        return usual
    outputs = folders_with(root, is_wanted)
    if len(outputs) > 1:
        raise InputError(
            f"{root}: holds several folders of runs "
            f"({listing(output.relative_to(root) for output in outputs)}). Give one of them."
        )
    return outputs[0] if outputs else root


def folders_with(root: Path, is_wanted: Callable[[Name], bool]) -> list[Path]:
    """The BIDS folders a few levels under `root` whose first subjects have such a file."""

    def has_any(folder: Path) -> bool:
        subjects = [path for path in sorted(folder.glob("sub-*")) if path.is_dir()][:_SAMPLED_SUBJECTS]
        paths = (
            path
            for subject in subjects
            for where in ("func/*", "ses-*/func/*")
            for path in subject.glob(where)
        )
        return any(is_wanted(name) for name in map(parse, paths) if "sub" in name.entities)

    level = [root]
    for _ in range(_DEEPEST):
        level = [
            subfolder
            for folder in level
            if os.access(folder, os.R_OK | os.X_OK)
            for subfolder in sorted(folder.iterdir())
            if not subfolder.name.startswith((".", "sub-")) and subfolder.is_dir()
        ][:_MOST_FOLDERS]
        if outputs := [folder for folder in level if has_any(folder)]:
            return outputs
    return []


def raw_trees(root: Path) -> list[Tree]:
    """The raw data set that a derivative came from, where it can be found."""
    places = [root / "sourcedata" / "raw", root / "sourcedata"]
    places += [parent.parent for parent in root.parents[:3] if parent.name == "derivatives"]
    return [Tree(place) for place in places + Tree(root).linked("raw") if any(place.glob("sub-*"))]


def events_file(trees: Sequence[Tree], data: Name) -> dict[str, Path]:
    events = companion(
        data, *(names for tree in trees for names in tree.levels(data, "events", ".tsv")[::-1])
    )
    return {"events": events.path} if events else {}
