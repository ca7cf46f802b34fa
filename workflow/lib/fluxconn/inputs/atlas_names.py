"""Finds the regions of ready-made series in the atlas that the config names."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fluxconn.core.data import numbered_regions
from fluxconn.core.errors import InputError
from fluxconn.core.wording import listing
from fluxconn.inputs.regions import with_sides_from_names
from fluxconn.inputs.sides import SIDES

_FILLERS = ("ctx", "roi", "proper", "ventral", "cifti", "structure")
_NUMBERED = re.compile(r"(\D*)(\d+)(?:\.0)?")
# A parcel borders on at least so many others.
_NEIGHBOURS = 4


def from_atlas(regions: pd.DataFrame, atlas: pd.DataFrame, title: str) -> tuple[pd.DataFrame, bool]:
    """The regions with what the atlas knows of them, and whether that rests on their order alone.

    Names of the user's own are kept, as is anything else that their table gave.
    """
    names = list(regions["name"])
    if len(names) != len(atlas):
        raise InputError(f"{title} has {len(atlas)} regions, but the runs have {len(names)}.")
    # Columns with no names are called 1, 2, 3, which are not the label values of an atlas that skips some.
    rows = None if _unnamed(names, atlas) else _by_name(names, list(atlas["name"]), title)
    numbered = rows is None and _is_numbered(names)
    known = (atlas if rows is None else atlas.iloc[rows]).reset_index(drop=True)
    if rows is None:
        sides = with_sides_from_names(regions)["hemisphere"].to_numpy()
        if (wrong := (sides != "") & (known["hemisphere"] != "") & (sides != known["hemisphere"])).any():
            place = int(np.argmax(wrong))
            raise InputError(
                f'region {place + 1} is "{names[place]}" in the runs and "{known["name"][place]}" in '
                f"{title}, so their orders differ. Describe the regions in input.regions instead."
            )
    filled = regions.reset_index(drop=True)
    for column in known.columns.drop("name"):
        filled[column] = filled[column].where(filled[column].notna() & (filled[column] != ""), known[column])
    return filled.assign(name=known["name"] if numbered else names), rows is None


def _unnamed(names: list[str], atlas: pd.DataFrame) -> bool:
    return names == numbered_regions(len(names)) and set(names) != set(atlas["name"])


def _by_name(names: Sequence[str], known: Sequence[str], title: str) -> list[int] | None:
    """Each name's row in the atlas. None if the names do not say, and agree with its order where they do."""
    for spelling in (str, _plain):
        position = {spelling(name): row for row, name in enumerate(known)}
        rows = [position.get(spelling(name), -1) for name in names]
        if sorted(rows) == list(range(len(known))):
            break
    orders = {
        match[1] for name in (names[0], known[0]) if (match := re.match(r"(\d+)networks", name.lower()))
    }
    if len(orders) > 1:
        raise InputError(
            f'the runs\' regions are named like "{names[0]}", and those of {title} like "{known[0]}". '
            "Names that end in _17, such as schaefer200_17, have the 17-network order."
        )
    if sorted(rows) == list(range(len(known))):
        return rows
    if orders and _is_first_release(names, known, title):
        return None
    if any(row not in (-1, place) for place, row in enumerate(rows)):
        unknown = [name for name, row in zip(names, rows, strict=True) if row < 0]
        raise InputError(
            f"the runs' regions are not in the order of {title}, and it has none named {listing(unknown, 4)}."
        )
    return None


def _is_first_release(names: Sequence[str], known: Sequence[str], title: str) -> bool:
    """Whether Schaefer's parcels have other names than now, and each the side and network of its place.

    September 2019's release renamed many within their networks, some with a neighbour's old name.
    """
    networks, present = ([_side_and_network(name) for name in listed] for listed in (names, known))
    if "" in networks[: len(list(filter(None, present)))]:
        return False
    if networks != present and was_reordered(known):
        raise InputError(
            "the runs' regions have the names of Schaefer's first release, whose parcels were in another "
            f"order than those of {title}. Describe them in input.regions, or give that release as "
            "atlas.image."
        )
    return networks == present


def _side_and_network(name: str) -> str:
    """The first release had one Limbic network, where there are now LimbicA and LimbicB."""
    match = re.search(r"(?<![a-z])([lr]h)[\W_]+(limbic|[a-z]+)", name.lower())
    return f"{match[1]} {match[2]}" if match else ""


def was_reordered(names: Sequence[str]) -> bool:
    """Whether these are the names of one of Schaefer's sizes whose order changed in September 2019."""
    parcels = sum("Networks_" in name for name in names)
    return parcels >= 500 if names[0].startswith("17Networks") else parcels == 900


def _plain(name: str) -> str:
    """The same for ctx-lh-insula, L_insula and Insula.L."""
    words = [word for word in re.split(r"[\W_]+", name.lower()) if not re.fullmatch(r"\d+networks", word)]
    side = "".join(SIDES[word] for word in words if word in SIDES)
    rest = "".join(word for word in words if word not in SIDES and word not in _FILLERS)
    return f"{side} {rest.replace('cerebelum', 'cerebellum')}"


def _is_numbered(names: Sequence[str]) -> bool:
    """As in 1, 2, 3 or Mean_2001, Mean_2002. Numbers out of order cannot be taken by position."""
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return False
    if len(out_of_order := np.flatnonzero(np.diff([int(match[2]) for match in matches]) <= 0)):
        raise InputError(
            f'the runs\' regions are numbered, but "{names[out_of_order[0] + 1]}" follows '
            f'"{names[out_of_order[0]]}". Put '
            "them in the atlas's order."
        )
    return True


def neighbourliness(network: np.ndarray, regions: pd.DataFrame) -> float:
    """How much more each region correlates with its nearest ones than with all, in standard deviations.

    It is near 0 if the positions are those of other regions. NaN where too little is known.
    """
    points = regions[[*"xyz"]].to_numpy(float)
    usable = np.isfinite(points).all(axis=1) & (np.isfinite(network).sum(axis=1) > 1)
    if usable.sum() < 10 * _NEIGHBOURS:
        return np.nan
    points, network = points[usable], network[usable][:, usable]
    nearest = np.argsort(np.linalg.norm(points[:, None] - points, axis=2), axis=1)[:, 1 : _NEIGHBOURS + 1]
    edges = network[np.triu_indices(len(network), 1)]
    return float((np.nanmean(np.take_along_axis(network, nearest, 1)) - np.nanmean(edges)) / np.nanstd(edges))
