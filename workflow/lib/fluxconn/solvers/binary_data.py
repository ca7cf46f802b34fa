"""The logistic loss and its derivatives on a design of zeros and ones, packed into bits.

For each byte of a row, the 256 possible sums of coefficients are tabulated, so a product with the design
costs one look-up for eight columns. The gradient is the reverse: a histogram of the residuals over each
byte's values. Eight models share each look-up, one in each SIMD lane.
"""

import numpy as np

from fluxconn.solvers.compiled import FUSED, aligned, kernel, part
from fluxconn.solvers.lanes import (
    BITS,
    LANES,
    SINGLES,
    if_above,
    larger,
    load,
    read,
    store,
    two_to,
    widened,
    write,
)

_BLOCK = 2048
# Sums in single precision are moved to double precision after this many rows.
_FLUSH = 8 * _BLOCK
_CHUNK = 4096
_SIGNS = np.array([[1] * LANES, [-1] * LANES], dtype=np.float32)


def pack(design: np.ndarray) -> np.ndarray:
    """From rows x columns of booleans to rows x 32-bit words."""
    packed = np.packbits(design, axis=1, bitorder="little")
    return np.ascontiguousarray(np.pad(packed, ((0, 0), (0, -packed.shape[1] % 4)))).view("<u4")


class BinaryData:
    """A logistic regression's data. Coefficients are the intercept, then one for each of `columns`.

    words: the design, from `pack`. columns: those of its columns that the model uses.
    outcome: a boolean for each row. groups: each row's group, from 0. Weights are given by group.
    """

    def __init__(
        self, words: np.ndarray, columns: np.ndarray, outcome: np.ndarray, groups: np.ndarray | None = None
    ) -> None:
        self.rows, self.width = len(words), 1 + len(columns)
        self.outcome = np.asarray(outcome, dtype=bool)
        self.groups = np.zeros(self.rows, dtype=np.int32) if groups is None else groups.astype(np.int32)
        self.group_count = int(self.groups.max(initial=0)) + 1
        self._words, self._columns = np.ascontiguousarray(words), np.asarray(columns)
        self._by_word = np.ascontiguousarray(words.T)
        self._kinds = (2 * self.groups + self.outcome).astype(np.uint32)
        self._table, self._histogram = aligned((2, 1024 * words.shape[1], LANES), np.float32)
        self._work, self._folded = aligned((2, _BLOCK * LANES), np.float32), aligned((256, LANES))

    def evaluate(
        self, coefficients: np.ndarray, weights: np.ndarray | None = None, gradient: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The summed negative log-likelihood and its gradient, for up to eight rows of coefficients.

        weights: models x groups; by default all 1.
        """
        models = len(coefficients)
        self._tabulate(coefficients)
        by_kind = np.ones((2 * self.group_count, LANES), dtype=np.float32)
        if weights is not None:
            by_kind[:, :models] = np.repeat(weights[:, : self.group_count].T, 2, axis=0)
        loss, sums = np.zeros(LANES), np.zeros((1 + 32 * len(self._by_word), LANES))
        _sweep(
            self._by_word,
            self._kinds,
            by_kind,
            _SIGNS,
            self._table,
            self._histogram,
            self._work,
            self._folded,
            gradient,
            loss,
            sums,
        )
        gradients = np.ascontiguousarray(sums[np.append(0, self._columns + 1), :models].T)
        return loss[:models], gradients

    def probabilities(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's fitted probability under one model."""
        self._tabulate(coefficients[None])
        predictor = np.zeros(self.rows, dtype=np.float32)
        _predict_one(self._by_word, np.ascontiguousarray(self._table[:, 0]), predictor)
        return 1 / (1 + np.exp(-np.clip(predictor, -30, 30), dtype=float))

    def hessian(
        self, coefficients: np.ndarray, weights: np.ndarray | None = None, sample: int | None = None
    ) -> np.ndarray:
        """The Hessian of the loss; estimated from about `sample` rows, drawn by weight, if there are more."""
        fitted = self.probabilities(coefficients)
        curvature = fitted * (1 - fitted) * (1 if weights is None else weights[self.groups])
        chance = (curvature > 0).astype(float)
        if sample is not None and sample < self.rows:
            chance = np.minimum(curvature * (sample / max(curvature.sum(), 1e-300)), 1)
        # The draw sets only how fast a fit converges, so it needs no seed of the user's.
        rows = np.flatnonzero(np.random.default_rng(0).random(self.rows) < chance)
        scales = np.sqrt(curvature[rows] / chance[rows]).astype(np.float32)
        total = np.zeros((1 + 32 * len(self._by_word),) * 2)
        for start in range(0, len(rows), _CHUNK):
            dense = self._dense(rows[start : start + _CHUNK], scales[start : start + _CHUNK])
            total += dense.T @ dense
        used = np.append(0, self._columns + 1)
        return total[np.ix_(used, used)]

    def scores(self, coefficients: np.ndarray, groups: int) -> np.ndarray:
        """Each group's gradient of the log-likelihood: groups x coefficients."""
        residuals = (self.outcome - self.probabilities(coefficients)).astype(np.float32)
        order = np.argsort(self.groups, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.groups, minlength=groups))[:-1])
        sums = np.array([self._dense(rows, residuals[rows]).sum(axis=0, dtype=float) for rows in members])
        return sums[:, np.append(0, self._columns + 1)]

    def _dense(self, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
        dense = np.empty((len(rows), 1 + 32 * len(self._by_word)), dtype=np.float32)
        bits = np.unpackbits(self._words[rows].view(np.uint8), axis=1, bitorder="little")
        dense[:, 0], dense[:, 1:] = 1, bits
        dense *= scales[:, None]
        return dense

    def _tabulate(self, coefficients: np.ndarray) -> None:
        spread = np.zeros((1 + 32 * len(self._by_word), LANES), dtype=np.float32)
        spread[np.append(0, self._columns + 1), : len(coefficients)] = coefficients.T
        _fill_table(spread, self._table)


@kernel()
def _fill_table(coefficients: np.ndarray, table: np.ndarray) -> None:
    """Row 256 b + v is the sum of the coefficients of byte b's set bits; byte 0 also has the intercept."""
    store(table, 0, load(coefficients, 0))
    for byte in range(len(table) // 256):
        for bit in range(8):
            coefficient = load(coefficients, 1 + 8 * byte + bit)
            for row in range(256 * byte, 256 * byte + (1 << bit)):
                store(table, row + (1 << bit), load(table, row) + coefficient)


@part()
def _empty_histogram(histogram: np.ndarray, folded: np.ndarray, sums: np.ndarray) -> None:
    """The transpose of `_fill_table`: add to `sums`, by folding each byte's bins in half eight times."""
    for byte in range(len(histogram) // 256):
        for row in range(256):
            write(folded, (row, 0), widened(load(histogram, 256 * byte + row)))
        for row in range(256 * byte, 256 * byte + 256, SINGLES // LANES):
            write(histogram, (row, 0), 0)
        for bit in range(7, -1, -1):
            total = read(sums, (1 + 8 * byte + bit, 0))
            for row in range(1 << bit):
                upper = read(folded, (row + (1 << bit), 0))
                write(folded, (row, 0), read(folded, (row, 0)) + upper)
                total += upper
            write(sums, (1 + 8 * byte + bit, 0), total)
        if byte == 0:
            write(sums, (0, 0), read(sums, (0, 0)) + read(folded, (0, 0)))


@part(FUSED)
def _logistic(values: np.ndarray, softplus: np.ndarray, size: int) -> None:
    """Replace each x by 1 / (1 + e^-x), and give log(1 + e^x)."""
    for j in range(0, size, SINGLES):
        x = read(values, j)
        e = two_to(larger(if_above(x, 0, 0 - x, x), -30) * BITS)
        write(values, j, if_above(x, 0, 1, e) / (1 + e))
        # log(1 + e) = 2 artanh(s).
        s = e / (2 + e)
        q = s * s
        tail = 2 / 7 + q * (2 / 9 + q * (2 / 11 + q * (2 / 13)))
        write(softplus, j, larger(x, 0) + s * (2 + q * (2 / 3 + q * (2 / 5 + q * tail))))


@kernel(FUSED)
def _sweep(
    words: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
    signs: np.ndarray,
    table: np.ndarray,
    histogram: np.ndarray,
    work: np.ndarray,
    folded: np.ndarray,
    gradient: bool,
    loss: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One pass over the rows, a block at a time, and a word at a time so that its tables stay in cache."""
    values, losses = work[0], work[1]
    for start in range(0, len(kinds), _BLOCK):
        kind = kinds[start : start + _BLOCK]
        for j in range(0, len(kind) * LANES, SINGLES):
            write(values, j, 0)
        for word in range(len(words)):
            own, partial = words[word, start:], table[1024 * word :]
            for i in range(len(kind)):
                bits = np.int64(own[i])
                low = load(partial, bits & 255) + load(partial, 256 + (bits >> 8 & 255))
                high = load(partial, 512 + (bits >> 16 & 255)) + load(partial, 768 + (bits >> 24))
                store(values, i, low + high + load(values, i))
        for i in range(len(kind)):
            store(values, i, load(values, i) * load(signs, kind[i] & 1))
        _logistic(values, losses, len(kind) * LANES)
        total = read(loss, 0)
        for i in range(len(kind)):
            weight = load(weights, kind[i])
            total += widened(load(losses, i) * weight)
            store(values, i, load(values, i) * weight * load(signs, kind[i] & 1))
        write(loss, 0, total)
        for word in range(len(words) if gradient else 0):
            own, bins = words[word, start:], histogram[1024 * word :]
            for i in range(len(kind)):
                bits, residual = np.int64(own[i]), load(values, i)
                for byte in range(4):
                    row = 256 * byte + (bits >> 8 * byte & 255)
                    store(bins, row, load(bins, row) + residual)
        if gradient and ((start + _BLOCK) % _FLUSH == 0 or start + _BLOCK >= len(kinds)):
            _empty_histogram(histogram, folded, sums)


@kernel()
def _predict_one(words: np.ndarray, table: np.ndarray, predictor: np.ndarray) -> None:
    for word in range(len(words)):
        for i in range(len(predictor)):
            total = predictor[i]
            for byte in range(4):
                total += table[np.uint32(1024 * word + 256 * byte + (words[word, i] >> 8 * byte & 255))]
            predictor[i] = total
