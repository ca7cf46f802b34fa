"""Gives a custom atlas the names and networks that its own files lack."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from fluxconn.config.atlas import Atlas
from fluxconn.core.errors import InputError
from fluxconn.files.atomic import plain
from fluxconn.inputs.atlas_names import from_atlas
from fluxconn.inputs.download import DownloadError, PostponedError
from fluxconn.inputs.images.spaces import is_adult_mni_space
from fluxconn.inputs.memo import Memo
from fluxconn.pipeline.planning import images
from fluxconn.pipeline.planning.cohorts import PlannedCohort
from fluxconn.signal.parcellate import catalog

# The two references hold over nine tenths of Craddock's and Shen's atlases, which leaves room for an atlas
# with white matter or the brainstem. An atlas whose space is not declared must fit about as well as those.
_LEAST_SHARE_IF_DECLARED, _LEAST_SHARE_IF_UNDECLARED = 0.5, 0.85


def add_anatomy(cohort: PlannedCohort, atlas: Atlas | None, memo: Memo) -> None:
    """A region with only its label value, 28, becomes Precuneus_L_28. Networks come if none were given."""
    regions = cohort.regions
    if atlas is None or not _may_be_described(atlas) or regions.empty:
        return
    is_numbered = regions["name"].str.fullmatch(r"\d+")
    lacks_networks = not regions["network"].any()
    if not (is_numbered.any() or lacks_networks):
        return
    overlap = _overlap(atlas, memo, cohort.warnings)
    if overlap is None:
        return
    if lacks_networks and overlap["network"].any():
        regions = from_atlas(regions, overlap[["name", "hemisphere", "network"]], "the atlas")[0]
        cohort.anatomy.append("networks")
    named = overlap[(overlap["area"] != "") & overlap["name"].isin(regions["name"][is_numbered])]
    if len(named):
        names = dict(zip(named["name"], named["area"] + "_" + named["name"], strict=True))
        regions = regions.assign(name=[names.get(name, name) for name in regions["name"]])
        cohort.anatomy.append("names")
    cohort.regions = regions
    if cohort.anatomy and atlas.space is None:
        cohort.warnings.append(
            f"The atlas does not declare its space. It fits the MNI brain, so its regions' "
            f"{' and '.join(cohort.anatomy)} were found there. Set atlas.space to confirm that."
        )


def fetch_references(atlas: Atlas) -> Sequence[Path]:
    """The files that `add_anatomy` may need for this atlas."""
    from fluxconn.signal.parcellate import anatomy

    if not _may_be_described(atlas) or not anatomy.spans_the_mni_brain(_points(atlas)[2]):
        return []
    return [catalog.fetch(name) for name in anatomy.SOURCES]


def _may_be_described(atlas: Atlas) -> bool:
    return atlas.image is not None and (atlas.space is None or is_adult_mni_space(atlas.space))


def _overlap(atlas: Atlas, memo: Memo, warnings: list[str]) -> pd.DataFrame | None:
    """The atlas's regions with their `anatomy`; None if that cannot be had. No study fails for want of it."""
    assert atlas.image is not None
    try:
        columns = memo.get(
            f"anatomy|{images.atlas_key(atlas, memo)[0]}", atlas.image, partial(_measure, atlas)
        )
    except PostponedError as error:
        warnings.append(images.postponed(error))
        return None
    except DownloadError as error:
        warnings.append(f"The atlas's regions got no anatomical names or networks. {error}")
        return None
    except InputError:  # The atlas itself has a fault, which is reported where it is planned.
        return None
    if columns is None:
        return None
    overlap = pd.DataFrame(columns)
    share = overlap["points_known"].sum() / overlap["points"].sum()
    if share < (_LEAST_SHARE_IF_DECLARED if atlas.space else _LEAST_SHARE_IF_UNDECLARED):
        warnings.append(
            f"Only {share:.0%} of the atlas lies in the gray matter of the MNI brain, so its regions got no "
            "anatomical names or networks. Check its space, and declare that as atlas.space."
        )
        return None
    return overlap


def _points(atlas: Atlas) -> tuple[pd.DataFrame, Any, Any]:
    """The atlas's regions, and its `labelled_points`."""
    from fluxconn.signal.parcellate.anatomy import labelled_points
    from fluxconn.signal.parcellate.atlas import LabelAtlas
    from fluxconn.signal.parcellate.run import load_atlas

    loaded = load_atlas(atlas)
    if not isinstance(loaded, LabelAtlas):
        raise InputError("only an image of labels can be described")
    return loaded.regions, *labelled_points(loaded)


def _measure(atlas: Atlas) -> Any:
    from fluxconn.signal.parcellate import anatomy
    from fluxconn.signal.parcellate.standard import Sources

    regions, labels, points = _points(atlas)
    if not anatomy.spans_the_mni_brain(points):
        return None
    overlap = anatomy.anatomy(labels, points, len(regions), Sources())
    return plain(pd.concat([regions[["name", "hemisphere"]], overlap], axis=1).to_dict("list"))
