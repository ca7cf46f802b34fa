"""Works out the `pattern` of a folder of tables, for `fluxconn init`."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

from fluxconn.core.data import PREFIXES
from fluxconn.core.errors import InputError

_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".1d", ".dat", ".netts", ".netcc", ".npy", ".npz", ".mat", ".h5", ".hdf5"),
    *(".parquet", ".ptseries.nii", ".pconn.nii"),
)
PARTICIPANTS = re.compile(
    r"participants|pheno|demograph|covariates|behavio|^subjects\.|^unrestricted", re.IGNORECASE
)
_NOT_SERIES = re.compile(
    r"events|confound|motion|movement|regions|labels|readme|license|sessions\.|scans\.|"
    r"^rp_|^dfile|censor(?!ed)|outlier|enorm|orderkey",
    re.IGNORECASE,
)
_ID = re.compile(r"(?!run|scan|ses|visit|day|rest|task|\d$).*\d.*", re.IGNORECASE)
_KEYS = {prefix: entity for entity, prefix in PREFIXES.items()}
# Enough for HCP's folders, and for the largest cohorts.
_DEEPEST, _MOST_FILES = 7, 200_000
_OF_OTHER_THINGS = ("anat", "freesurfer", "nipype", "figures", "T1w", "unprocessed", "__MACOSX")


def candidates(root: Path) -> list[Path]:
    """The files that could be series or matrices."""
    paths = [
        path
        for path in walk(root)
        if _suffix(path) and not _NOT_SERIES.search(path.name) and not PARTICIPANTS.search(path.name)
    ]
    if not paths:
        raise InputError(
            f"{root}: holds neither images that are recognised, nor tables of series or matrices "
            f"({', '.join(_SUFFIXES)})."
        )
    return paths


def pattern_of(files: Sequence[Path]) -> str:
    """The pattern of the largest family of files with names that are built alike, series before matrices."""
    families: dict[tuple[int, str], list[tuple[str, ...]]] = defaultdict(list)
    for path in files:
        suffix = _suffix(path) or path.suffix
        families[len(path.parts), suffix].append((*path.parts[:-1], path.name.removesuffix(suffix)))
    (_, suffix), paths = max(
        families.items(), key=lambda family: (family[0][1] not in (".pconn.nii", ".netcc"), len(family[1]))
    )
    columns: list[Sequence[str]] = []
    for parts in zip(*paths, strict=True):
        columns += [*_pieces(parts), ["/"] * len(paths)]
    return "".join(_placeholders(columns[:-1])) + suffix


def _suffix(path: Path) -> str:
    return next((path.name[-len(suffix) :] for suffix in _SUFFIXES if path.name.lower().endswith(suffix)), "")


def walk(root: Path) -> list[Path]:
    paths: list[Path] = []
    for folder, folders, names in os.walk(root, followlinks=True):
        relative = Path(folder).relative_to(root)
        deeper = len(relative.parts) < _DEEPEST and len(paths) < _MOST_FILES
        # fluxconn's own results are no input.
        folders[:] = [
            name
            for name in sorted(folders)
            if deeper
            and name[0] != "."
            and name not in _OF_OTHER_THINGS
            and not Path(folder, name, ".work").exists()
        ]
        paths += [relative / name for name in sorted(names) if not name.startswith((".", "~$"))]
    return paths


def _pieces(names: Sequence[str]) -> list[Sequence[str]]:
    """Split one level of the paths into columns of words and separators, the same number for each."""
    split = [re.split(r"((?:^|_)(?:sub|ses|task|run)-|_)", name) for name in names]
    if len({len(words) for words in split}) == 1:
        return list(zip(*split, strict=True))
    # Names of different lengths, as in Pitt_0050003_rois and UCLA_1_0051201_rois, line up at their ends.
    shortest = min(map(len, split))
    if shortest < 3 or Counter(words[1] for words in split if len(words) > 1).keys() == {"sub-"}:
        head = 2 if all(name.startswith("sub-") for name in names) else 0
        return [
            *zip(*(words[:head] for words in split), strict=True),
            ["".join(words[head:]) for words in split],
        ]
    tails = zip(*(words[1 - shortest :] for words in split), strict=True)
    return [["".join(words[: 1 - shortest]) for words in split], *tails]


def _placeholders(columns: list[Sequence[str]]) -> list[str]:
    """Text for the columns that never vary, and an entity or * for each of the others."""
    texts = [column[0] if len(set(column)) == 1 else "*" for column in columns]
    entities: dict[str, Sequence[str]] = {}
    for place in range(1, len(columns)):
        key = re.fullmatch(r"_?(sub|ses|task|run)-", texts[place - 1])
        if key and entities.setdefault(_KEYS[key[1]], columns[place]) == columns[place]:
            texts[place] = f"{{{_KEYS[key[1]]}}}"
    varying = [place for place, text in enumerate(texts) if text == "*"]
    if "subject" not in entities:
        words = [place for place, column in enumerate(columns) if column[0].strip("_/")]
        # The most varied of the columns that look like IDs, or else of all.
        first = max(
            varying or words,
            key=lambda place: (all(map(_ID.fullmatch, columns[place])), len(set(columns[place])), -place),
        )
        entities["subject"], texts[first] = columns[first], "{subject}"
    for place in varying:
        column = columns[place]
        if texts[place] != "*":
            continue
        runs_so_far = set(zip(*entities.values(), strict=True))
        runs_with_column = set(zip(*entities.values(), column, strict=True))
        if same := [entity for entity, labels in entities.items() if labels == column]:
            texts[place] = f"{{{same[0]}}}"
        elif len(runs_with_column) > len(runs_so_far):
            free = [entity for entity in _likely_entities(column) if entity not in entities]
            if free:
                entities[free[0]], texts[place] = column, f"{{{free[0]}}}"
    return texts


def _likely_entities(labels: Sequence[str]) -> tuple[str, ...]:
    if all(re.match(r"ses|visit|day|pre$|post$", label, re.IGNORECASE) for label in labels):
        return ("session", "task", "run")
    if all(re.fullmatch(r"(run|scan)?-?\d+|LR|RL|AP|PA", label, re.IGNORECASE) for label in labels):
        return ("run", "session", "task")
    return ("task", "session", "run")
