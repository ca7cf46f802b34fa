"""Checks a cohort's atlas against its images, and plans their parcellation."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fluxconn.config.atlas import Atlas
from fluxconn.core.data import numbered_regions, region_table, regions_from_json
from fluxconn.core.errors import InputError, Problems
from fluxconn.core.wording import count
from fluxconn.files.atomic import plain
from fluxconn.files.text import check_file, encoding_warnings
from fluxconn.inputs.download import PostponedError
from fluxconn.inputs.images.spaces import compare_spaces
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.pipeline.planning.keys import fitting_key, key_of
from fluxconn.pipeline.planning.plan import Job, Plan, batches
from fluxconn.results import layout
from fluxconn.results.series import is_stored, read_record
from fluxconn.signal.parcellate import catalog

PARCELS = f"{layout.WORK}/parcels"
_OWN_LABELS = ("own_labels", "own_labels_right")
_IMAGE_ROLES = ("mask", "tissues", *_OWN_LABELS)
# About the speed of unpacking gzip on one core.
_BYTES_PER_SECOND = 80e6
# So that one odd run does not stop the others.
_TRIED_RUNS = 3


@dataclass(frozen=True)
class PlannedAtlas:
    """`key` changes with anything that could change a parcel's series.

    files: the user's, with their fingerprints. holds_maps: it is fitted to each frame, and not averaged over.
    """

    settings: Atlas
    regions: pd.DataFrame
    key: str
    files: dict[str, str]
    holds_maps: bool = False

    def stem(self, source: Source, memo: Memo) -> str:
        """Where a run's parcel series are stored. Nothing about cleaning goes into it."""
        files = {role: memo.fingerprint(source.files[role]) for role in _IMAGE_ROLES if role in source.files}
        image = source.path.name, memo.fingerprint(source.path), source.details.get("fast_order")
        return layout.stem(PARCELS, source.id, key_of(self.key, image, files))


def is_cifti(path: Path) -> bool:
    return path.name.endswith((".dtseries.nii", ".dlabel.nii", ".dscalar.nii"))


def fetch_sources(atlas: Atlas, images: Sequence[Path]) -> list[Path]:
    """Get every file that these images will need (or with none, tables), so that no job needs the network."""
    kinds = {"cifti" if is_cifti(path) else "volume" for path in images} or {"table"}
    if atlas.name:
        names = [name for kind in sorted(kinds) for name in catalog.entry(atlas.name)["sources"][kind]]
    else:
        # For the coordinates of the standard surfaces.
        names = ["ciftify"] if "cifti" in kinds else []
    paths, waiting = [], []
    for name in dict.fromkeys(names):
        try:
            paths.append(catalog.fetch(name, atlas.path))
        except PostponedError as error:
            waiting.append(str(error))
    if waiting:
        raise PostponedError(" and ".join(waiting))
    return paths


def postponed(error: PostponedError) -> str:
    return f"For the atlas, `fluxconn check`, `run` or `fetch` will download {error}."


def plan_atlas(atlas: Atlas, sources: Sequence[Source], memo: Memo, warnings: list[str]) -> PlannedAtlas:
    problems = Problems()
    with problems.collect("atlas: "):
        if atlas.image and is_cifti(atlas.image) and not all(is_cifti(source.path) for source in sources):
            raise InputError(f"{atlas.image} is a CIFTI file, and cannot be laid over volumes.")
        key, files = atlas_key(atlas, memo)
        try:
            fetch_sources(atlas, [source.path for source in sources])
            regions = atlas_regions(atlas, key, memo)
            _refuse_misfit(atlas, key, sources, memo)
        except PostponedError as error:
            if not atlas.name:
                raise
            warnings.append(postponed(error))
            regions = region_table(numbered_regions(catalog.entry(atlas.name)["regions"]))
        if atlas.labels:
            warnings += encoding_warnings(atlas.labels, regions["name"])
        holds_maps, doubts = _inspected(atlas.image, memo) if atlas.image else (False, [])
        warnings += doubts
    problems.raise_errors()
    return PlannedAtlas(atlas, regions, key, files, holds_maps)


def _refuse_misfit(atlas: Atlas, key: str, sources: Sequence[Source], memo: Memo) -> None:
    """Where none of the first runs can take the atlas, the fault is the config's."""

    def ask(image: Path) -> str:
        from fluxconn.signal.parcellate.misfit import misfit

        return misfit(atlas, image)

    # A built-in atlas fits any volume in its space, which is checked for each run.
    if atlas.image or is_cifti(sources[0].path):
        paths = [source.path for source in sources[:_TRIED_RUNS]]
        reasons = (memo.get(f"misfit|{key}", path, partial(ask, path)) for path in paths)
        if (first := next(reasons)) and all(reasons):
            raise InputError(f"{paths[0]}: {first}")


def _inspected(image: Path, memo: Memo) -> tuple[bool, list[str]]:
    def ask() -> tuple[bool, list[str]]:
        from fluxconn.signal.parcellate.custom import inspect_image

        return inspect_image(image)

    return memo.get("atlas image", image, ask)


def atlas_key(atlas: Atlas, memo: Memo) -> tuple[str, dict[str, str]]:
    """As `PlannedAtlas`'s key and files."""
    files = {str(path): memo.fingerprint(path) for path in (atlas.image, atlas.labels) if path}
    # The order of spheres is that of the columns, and a key sorts mappings.
    settings = atlas.name, list((atlas.spheres or {}).items()), atlas.radius
    code = fitting_key()
    return key_of(code, memo.fingerprint(catalog.FILE), settings, [*files.values()]), files


def atlas_regions(atlas: Atlas, key: str, memo: Memo) -> pd.DataFrame:
    def ask() -> Any:
        from fluxconn.signal.parcellate.run import load_atlas

        return plain(load_atlas(atlas).regions.to_dict("list"))

    return regions_from_json(memo.get(f"regions|{key}", atlas.image or catalog.FILE, ask))


def with_coordinates(regions: pd.DataFrame, image: Path, labels: Path, memo: Memo) -> pd.DataFrame:
    """Fill in the regions of ready-made series from the atlas that came with them, where the names match."""
    try:
        key = key_of(fitting_key(), memo.fingerprint(labels))
        known = atlas_regions(Atlas(image=image, labels=labels), key, memo)
    except (ValueError, OSError):
        # No result depends on them, so a copy that is damaged or was not fetched stops nothing.
        return regions
    known = known.set_index("name").reindex(regions["name"]).reset_index()
    return regions.replace("", None).fillna(known).fillna({"hemisphere": "", "network": ""})


def fit_to_atlas(atlas: Atlas, source: Source) -> Source:
    """The run with only the label images that will be used, and warnings on how well the atlas fits it."""
    files = dict(source.files)
    warnings = list(source.warnings)
    kind = catalog.entry(atlas.name)["kind"] if atlas.name else ""
    if kind != "desikan":
        files = {role: path for role, path in files.items() if role not in _OWN_LABELS}
    for role in [role for role in _IMAGE_ROLES if role in files]:
        try:
            check_file(files[role])
        except InputError:
            if role != "tissues":
                raise
            del files[role]
            warnings.append(
                "The tissue segmentation is empty or was not fetched, so no tissue means were taken."
            )
    on_surface = is_cifti(source.path) and (
        kind in ("desikan", "glasser", "glasser_aal") or (atlas.image and is_cifti(atlas.image))
    )
    if kind == "desikan" and "no_own_labels" in source.details:
        raise InputError(f"{source.path}: {source.details['no_own_labels']}")
    if kind == "desikan" and "own_labels" not in files:
        warnings.append("The subject has no Desikan labels of their own here, so the group atlas was used.")
    if kind == "schaefer" and is_cifti(source.path):
        warnings.append(
            "Schaefer's volume was carried onto the surface, where its borders differ from those of the "
            "authors' surface version. For those, give their .dlabel.nii as atlas.image."
        )
    # The subcortex is the template's, even under the subject's own cortex.
    below = "own_labels" in files and (atlas.name or "").endswith(catalog.WITH_SUBCORTEX)
    if below or ("own_labels" not in files and not on_surface):
        space = catalog.entry("subcortex" if below else atlas.name)["space"] if atlas.name else atlas.space
        try:
            mismatch = compare_spaces(
                "MNI" if atlas.spheres else space, source.details["space"], not atlas.image
            )
        except InputError as error:
            raise InputError(f"{source.path}: {error}") from None
        warnings += [mismatch] if mismatch and not atlas.spheres else []
    return replace(source, files=files, warnings=tuple(warnings))


def expected_means(source: Source) -> dict[str, np.ndarray]:
    """Stand-ins for the tissue means that parcellation will take, for checking `clean` before it has."""
    if is_cifti(source.path):
        tissues = ["gray_matter"]
    else:
        tissues = ["gray_matter", "white_matter", "csf"] if "tissues" in source.files else []
    return dict.fromkeys(["global_signal", *tissues], np.zeros(source.frames))


def parcellating_seconds(image: Path) -> float:
    return 0.3 + image.stat().st_size / _BYTES_PER_SECOND


def add_parcellation_jobs(
    plan: Plan, wanted: dict[str, tuple[Source, PlannedAtlas]], again: bool
) -> dict[str, str]:
    """Jobs of whole subjects, for the stems that are not stored. Returns the output of each stem's job.

    An image is read once, however many cohorts have it and under whatever atlases.
    """
    passes: dict[str, dict[object, list[str]]] = defaultdict(lambda: defaultdict(list))
    for stem, (source, _) in wanted.items():
        if again or not is_stored(plan.output / stem) or read_record(plan.output / stem).excluded:
            image = source.path, source.files.get("mask"), source.files.get("tissues")
            passes[source.id.subject][image].append(stem)

    def seconds(subject: str) -> float:
        return sum(parcellating_seconds(wanted[stems[0]][0].path) for stems in passes[subject].values())

    pending: dict[str, str] = {}
    for batch in batches(list(passes), seconds):
        shared = [stems for subject in batch for stems in passes[subject].values()]
        runs = [
            {"stem": stem, "source": asdict(wanted[stem][0]), "atlas": wanted[stem][1].key, "image": number}
            for number, stems in enumerate(shared)
            for stem in stems
        ]
        stems = [stem for of_image in shared for stem in of_image]
        atlases = {wanted[stem][1].key: wanted[stem][1].settings.model_dump(mode="json") for stem in stems}
        spec = plan.add_spec("parcellate", {"atlases": atlases, "runs": runs})
        who = f"subject {batch[0]}" if len(batch) == 1 else count(len(batch), "subject")
        job = Job(f"parcellating {who}", spec, [], 5 + sum(map(seconds, batch)), 250 + 50 * len(atlases))
        pending |= dict.fromkeys(stems, plan.add_job("parcellate", "images", key_of(stems), job))
    return pending
