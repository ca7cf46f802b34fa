"""The kernel-smoothed inter-subject covariance (Tan et al., equation 4).

Data are subjects x frames x regions, on one time axis. A censored frame is a row of NaN.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Kind = Literal["pairs", "halves", "within"]

# The share of frames that the paper advises a kernel to cover.
LEAST_COVERAGE = 0.3
# Under this lag-1 autocorrelation, prewhitening gains too little to be worth the frame after each gap.
_SLOW_ABOVE = 0.3
# Removing all of it would leave mostly each subject's own noise, which is quicker than what they share.
_SHARE_REMOVED = 0.75


def standardise(data: np.ndarray) -> np.ndarray:
    """Give each subject's regions mean 0 and variance 1 over their kept frames."""
    scaled = np.empty(data.shape)
    for source, target in zip(data, scaled, strict=True):
        kept = source[~np.isnan(source[:, 0])]
        target[:] = (source - kept.mean(axis=0)) / kept.std(axis=0)
    return scaled


def filter_coefficient(data: np.ndarray) -> float:
    """What `prewhitened` should take off, from standardised data's lag-1 autocorrelation; 0 if it is low."""
    products = np.einsum("itr,itr->it", data[:, 1:], data[:, :-1]) / data.shape[2]
    lag_one = np.nansum(products) / max(np.isfinite(products).sum(), 1)
    return _SHARE_REMOVED * float(lag_one) if lag_one > _SLOW_ABOVE else 0.0


def prewhitened(data: np.ndarray, coefficient: float) -> np.ndarray:
    """Each frame less `coefficient` times the one before, standardised. The frame after a gap is lost.

    The filter is the same for all regions, so the pattern of zeros in a separable precision matrix stays.
    """
    if not coefficient:
        return data
    filtered = np.full(data.shape, np.nan)
    filtered[:, 1:] = data[:, 1:] - coefficient * data[:, :-1]
    return filtered / np.sqrt(np.nanmean(filtered**2, axis=(0, 1)))


def default_bandwidth(frames: int) -> float:
    """The paper's rule, as a share of the run on either side of a time point."""
    return 1.2 * frames**-0.2


def kernel(z: np.ndarray, at: float, bandwidth: float) -> np.ndarray:
    """Epanechnikov's."""
    return 0.75 * np.maximum(1 - ((z - at) / bandwidth) ** 2, 0)


@dataclass(frozen=True, eq=False)
class FrameProducts:
    """Each frame's own unbiased estimate of the covariance, held as factors.

    With signs, frame i gives the sum over l of signs[i, l] * outer(terms[i, l], terms[i, l]).
    Without, it gives outer(terms[i, 0], terms[i, 1]), which is not symmetric.

    terms: frames x terms x regions.
    weight: each frame's number of products, relative to the most; 0 if it has none.
    z: each frame's time in [0, 1], increasing.
    """

    terms: np.ndarray
    signs: np.ndarray | None
    weight: np.ndarray
    z: np.ndarray

    @property
    def regions(self) -> int:
        return self.terms.shape[2]

    @property
    def frames(self) -> int:
        """The number of frames that carry weight."""
        return int(np.count_nonzero(self.weight))

    def weights(self, at: float, bandwidth: float) -> np.ndarray:
        return self.weight * kernel(self.z, at, bandwidth)

    def coverage(self, at: float, bandwidth: float) -> float:
        """The share of frames with weight at this time, which the paper keeps above 30%."""
        return np.count_nonzero(self.weights(at, bandwidth)) / self.frames

    def total(self, weights: np.ndarray) -> np.ndarray:
        """The weighted sum of the frames' estimates, regions x regions. No weight may be negative."""
        rows = np.flatnonzero(weights)
        if self.signs is None:
            return (self.terms[rows, 0] * weights[rows, None]).T @ self.terms[rows, 1]
        factors = self.signs * weights[:, None]
        total = np.zeros((self.regions, self.regions))
        for sign in (1, -1):
            picked = sign * factors > 0
            scaled = self.terms[picked]
            scaled *= np.sqrt(sign * factors[picked])[:, None]
            total += sign * (scaled.T @ scaled)
        return total

    def covariance(self, at: float, bandwidth: float) -> np.ndarray:
        weights = self.weights(at, bandwidth)
        if not weights.any():
            raise ValueError(f"No frame lies within the bandwidth of z = {at:g}.")
        return self.total(weights / weights.sum())

    def mean_variance(self) -> float:
        """The mean of the diagonal over the whole run."""
        if self.signs is None:
            traces = np.einsum("ir,ir->i", self.terms[:, 0], self.terms[:, 1])
        else:
            traces = (self.signs * np.einsum("ilr,ilr->il", self.terms, self.terms)).sum(axis=1)
        return float(np.average(traces, weights=self.weight)) / self.regions

    def entries(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Frames x entries: the frames' estimates at (first, second)."""
        if self.signs is None:
            return self.terms[:, 0, first] * self.terms[:, 1, second]
        by_frame = zip(self.signs, self.terms, strict=True)
        return np.array([signs @ (terms[:, first] * terms[:, second]) for signs, terms in by_frame])


def frame_products(
    data: np.ndarray,
    kind: Kind = "pairs",
    z: np.ndarray | None = None,
    rng: np.random.Generator | None = None,
) -> FrameProducts:
    """Products of the subjects present at each frame, of the data as given: `standardise` fMRI first.

    kind: "pairs" averages over all ordered pairs of different subjects. "halves" multiplies the means
        of two halves, as published; they are drawn with `rng`, or without it are the first and second
        half. "within" multiplies each subject with itself.
    z: the frames' times; evenly spaced if left out.
    """
    subjects, frames, regions = data.shape
    if subjects < 2 and kind != "within":
        raise ValueError("An inter-subject covariance needs at least 2 subjects.")
    present = ~np.isnan(data).all(axis=2).T
    # Pairs have one more term: the sum over subjects.
    terms = np.zeros((frames, subjects + 1 if kind == "pairs" else subjects, regions))
    np.copyto(terms[:, :subjects], data.transpose(1, 0, 2), where=present[:, :, None])
    if not np.isfinite(terms).all():
        raise ValueError("A frame must be finite in every region, or NaN in all of them.")

    viewers = present.sum(axis=1)
    signs = None
    if kind == "halves":
        halves = np.array_split(rng.permutation(subjects) if rng else np.arange(subjects), 2)
        sizes = np.column_stack([present[:, half].sum(axis=1) for half in halves])
        sums = np.stack([terms[:, half].sum(axis=1) for half in halves], axis=1)
        terms = sums / np.maximum(sizes, 1)[:, :, None]
        product_counts = sizes.prod(axis=1)
    elif kind == "pairs":
        # The square of the sum, less the subjects' own squares, leaves the products of different subjects.
        terms[:, -1] = terms[:, :-1].sum(axis=1)
        product_counts = viewers * (viewers - 1)
        signs = np.outer(
            (product_counts > 0) / np.maximum(product_counts, 1), np.append(-np.ones(subjects), 1)
        )
    elif kind == "within":
        product_counts = viewers
        signs = np.outer(1 / np.maximum(viewers, 1), np.ones(subjects))
    else:
        raise ValueError(f'kind must be "pairs", "halves" or "within", not "{kind}".')
    if not product_counts.any():
        raise ValueError("No frame is kept in enough subjects to give a product.")
    z = np.linspace(0, 1, frames) if z is None else np.asarray(z, dtype=float)
    if z.shape != (frames,) or (np.diff(z) < 0).any():
        raise ValueError("z must give each frame's time, in increasing order.")
    return FrameProducts(terms, signs, product_counts / product_counts.max(), z)
