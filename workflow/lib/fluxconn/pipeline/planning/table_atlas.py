"""Gives ready-made series and matrices the names, networks and positions of their atlas."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from fluxconn.config.atlas import Atlas
from fluxconn.config.cohort import CohortConfig
from fluxconn.core.errors import InputError, Problems
from fluxconn.inputs.atlas_names import from_atlas, neighbourliness, was_reordered
from fluxconn.inputs.download import PostponedError
from fluxconn.inputs.memo import Memo
from fluxconn.inputs.source import Source
from fluxconn.inputs.tables.cohort import load_matrix, load_series
from fluxconn.pipeline.planning import images
from fluxconn.pipeline.planning.keys import key_of
from fluxconn.signal.parcellate import catalog

_SAMPLED_RUNS = 5
# Real runs score 0.7 to 1.7 in the right order, and under 0.3 in a shuffled or alphabetical one.
_LEAST_NEIGHBOURLINESS = 0.4
# Schaefer's two orders agree in part, so the wrong one scores above 0, but not two thirds of the right one.
_FAR_BETTER = 1.5


def named_regions(
    config: CohortConfig, regions: pd.DataFrame, sources: Sequence[Source], memo: Memo, problems: Problems
) -> pd.DataFrame:
    assert config.atlas is not None
    atlas = config.atlas
    of_atlas = Problems()
    with of_atlas.collect("atlas: "):
        title = atlas.name or (atlas.image.name if atlas.image else "the list of spheres")
        try:
            known = _regions_of(atlas, memo)
        except PostponedError as error:
            problems.warnings.append(images.postponed(error))
            return regions
        named, by_order = from_atlas(regions, known, title)
        if by_order:
            problems.warnings += _doubts(config, named, title, sources, memo)
        if by_order and atlas.name and was_reordered(list(known["name"])):
            problems.warnings.append(
                f"The parcels of {title} were put in another order in September 2019, and the runs do not "
                "show which release they have. If it is the earlier, give that as atlas.image."
            )
    of_atlas.raise_errors()
    return named


def _regions_of(atlas: Atlas, memo: Memo) -> pd.DataFrame:
    images.fetch_sources(atlas, [])
    return images.atlas_regions(atlas, images.atlas_key(atlas, memo)[0], memo)


def _doubts(
    config: CohortConfig, regions: pd.DataFrame, title: str, sources: Sequence[Source], memo: Memo
) -> list[str]:
    """Only the data can show whether regions with no names are in the atlas's order."""
    assert config.atlas is not None
    entry = catalog.entry(config.atlas.name) if config.atlas.name else {}
    orders = [regions]
    if entry.get("kind") == "schaefer":
        rival = f"schaefer{catalog.entry(entry.get('cortex', title))['regions']}"
        rival += "_17" if entry["networks"] == 7 else ""
        rival += catalog.WITH_SUBCORTEX if "cortex" in entry else ""
        orders.append(_regions_of(config.atlas.model_copy(update={"name": rival}), memo))
    has_series = config.input.format_record.has_series
    scores = np.array([_scores(source, has_series, orders, memo) for source in sources[:_SAMPLED_RUNS]])
    scores = scores[np.isfinite(scores).all(axis=1)]
    score = scores.mean(axis=0) if len(scores) else np.full(len(orders), np.nan)
    if len(orders) > 1 and score[1] > max(_FAR_BETTER * score[0], _LEAST_NEIGHBOURLINESS):
        raise InputError(
            f"the runs are not in the order of {title}: neighbouring regions go together far better under "
            f"{rival} ({score[1]:.1f} against {score[0]:.1f} standard deviations). Write atlas: {rival}."
        )
    taken = f"The runs' regions were taken to be in the order of {title}"
    taken += f" ({entry['order']})" if entry else ""
    if score[0] < _LEAST_NEIGHBOURLINESS:
        return [f"{taken}, but neighbouring regions hardly go together. Check the order."]
    # A mirrored order passes that check, and no copy of these atlases has one.
    has_one_order = entry.get("kind") in ("schaefer", "aal116", "aal90", "aal2") and "cortex" not in entry
    return [] if has_one_order and np.isfinite(score[0]) else [f"{taken}."]


def _scores(source: Source, has_series: bool, orders: Sequence[pd.DataFrame], memo: Memo) -> np.ndarray:
    """One run's `neighbourliness` under each order of the regions."""

    def ask() -> list[float | None]:
        # A run that cannot be read is reported by its job.
        with suppress(InputError), np.errstate(invalid="ignore", divide="ignore"):
            network = np.corrcoef(load_series(source).values.T) if has_series else load_matrix(source)
            scores = [neighbourliness(network, regions) for regions in orders]
            return [None if np.isnan(score) else score for score in scores]
        return [None] * len(orders)

    question = key_of(source.details, [regions[[*"xyz"]].to_csv() for regions in orders])
    return np.array(memo.get(f"neighbours|{question}", source.path, ask), dtype=float)
