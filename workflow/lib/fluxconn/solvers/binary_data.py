"""The logistic loss and its derivatives on a design of zeros and ones, packed into bits.

For each byte of a row, the 256 possible sums of coefficients are tabulated, so a product with the design
costs one look-up for eight columns. The gradient is the reverse: a histogram of the residuals over each
byte's values. Eight models share each look-up, one in each SIMD lane.
"""

import numba
import numpy as np

from fluxconn.solvers.lanes import LANES, add, load, multiply, store

_BLOCK = 2048
# Sums in single precision are moved to double precision after this many rows.
_FLUSH = 8 * _BLOCK
_CHUNK = 4096

_kernel = numba.njit(cache=True, error_model="numpy", fastmath={"contract", "nnan", "nsz"})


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
        self._table, self._histogram = _aligned(2, 1024 * words.shape[1], LANES)
        self._work = _aligned(2, _BLOCK * LANES)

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
        loss, sums = np.zeros(16 * LANES), np.zeros((1 + 32 * len(self._by_word), LANES))
        _sweep(
            self._by_word,
            self._kinds,
            by_kind,
            self._table,
            self._histogram,
            self._work,
            gradient,
            loss,
            sums,
        )
        gradients = np.ascontiguousarray(sums[np.append(0, self._columns + 1), :models].T)
        return loss.reshape(-1, LANES).sum(axis=0)[:models], gradients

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
        _unpack(self._words[rows], scales, dense)
        return dense

    def _tabulate(self, coefficients: np.ndarray) -> None:
        spread = np.zeros((1 + 32 * len(self._by_word), LANES), dtype=np.float32)
        spread[np.append(0, self._columns + 1), : len(coefficients)] = coefficients.T
        _fill_table(spread, self._table)


def _aligned(*shape: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no row of eight straddles two."""
    size = int(np.prod(shape))
    spare = np.zeros(size + 16, dtype=np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


@_kernel
def _fill_table(coefficients: np.ndarray, table: np.ndarray) -> None:
    """Row 256 b + v is the sum of the coefficients of byte b's set bits; byte 0 also has the intercept."""
    store(table, 0, load(coefficients, 0))
    for byte in range(len(table) // 256):
        for bit in range(8):
            coefficient = load(coefficients, 1 + 8 * byte + bit)
            for row in range(256 * byte, 256 * byte + (1 << bit)):
                store(table, row + (1 << bit), add(load(table, row), coefficient))


@_kernel
def _empty_histogram(histogram: np.ndarray, sums: np.ndarray) -> None:
    """The transpose of `_fill_table`: add to `sums`, by folding each byte's bins in half eight times."""
    folded = np.empty(256 * LANES)
    bins = histogram.reshape(-1, 256 * LANES)
    for byte in range(len(bins)):
        for j in range(256 * LANES):
            folded[j] = bins[byte, j]
        for bit in range(7, -1, -1):
            upper = folded[LANES << bit : 2 * LANES << bit]
            for j in range(len(upper)):
                folded[j] += upper[j]
            for lane in range(LANES):
                total = 0.0
                for row in range(1 << bit):
                    total += upper[row * LANES + lane]
                sums[1 + 8 * byte + bit, lane] += total
        if byte == 0:
            for lane in range(LANES):
                sums[0, lane] += folded[lane]
    histogram.fill(0)


@_kernel
def _look_up(words: np.ndarray, table: np.ndarray, predictor: np.ndarray) -> None:
    for i in range(len(words)):
        word = np.int64(words[i])
        low = add(load(table, word & 255), load(table, 256 + (word >> 8 & 255)))
        high = add(load(table, 512 + (word >> 16 & 255)), load(table, 768 + (word >> 24)))
        store(predictor, i, add(add(low, high), load(predictor, i)))


@_kernel
def _count(words: np.ndarray, residuals: np.ndarray, histogram: np.ndarray) -> None:
    for i in range(len(words)):
        word, residual = np.int64(words[i]), load(residuals, i)
        for byte in range(4):
            row = 256 * byte + (word >> 8 * byte & 255)
            store(histogram, row, add(load(histogram, row), residual))


@_kernel
def _logistic(values: np.ndarray, softplus: np.ndarray) -> None:
    """Replace each x by 1 / (1 + e^-x), and give log(1 + e^x). Polynomials, unlike libm calls, vectorise."""
    f = np.float32
    for j in range(len(values)):
        x = values[j]
        power = min(abs(x), f(30)) * f(-1.4426950408889634)
        whole = np.rint(power)
        t = (power - whole) * f(0.6931471805599453)
        e = f(1 / 24) + t * (f(1 / 120) + t * (f(1 / 720) + t * f(1 / 5040)))
        e = f(1) + t * (f(1) + t * (f(1 / 2) + t * (f(1 / 6) + t * e)))
        e *= np.int32((np.int32(whole) + 127) << 23).view(np.float32)
        values[j] = (f(1) if x > 0 else e) / (f(1) + e)
        # log(1 + e) = 2 artanh(s).
        s = e / (f(2) + e)
        q = s * s
        tail = f(2 / 7) + q * (f(2 / 9) + q * (f(2 / 11) + q * f(2 / 13)))
        softplus[j] = max(x, f(0)) + s * (f(2) + q * (f(2 / 3) + q * (f(2 / 5) + q * tail)))


@_kernel
def _sweep(
    words: np.ndarray,
    kinds: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    histogram: np.ndarray,
    work: np.ndarray,
    gradient: bool,
    loss: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One pass over the rows, a block at a time, and a word at a time so that its tables stay in cache."""
    values, losses = work[0], work[1]
    signs = np.ones((2, LANES), dtype=np.float32)
    signs[1].fill(-1)
    for start in range(0, len(kinds), _BLOCK):
        stop = min(start + _BLOCK, len(kinds))
        kind, size = kinds[start:stop], (stop - start) * LANES
        values.fill(0)
        for word in range(len(words)):
            _look_up(words[word, start:stop], table[1024 * word :], values)
        for i in range(len(kind)):
            store(values, i, multiply(load(values, i), load(signs, kind[i] & 1)))
        _logistic(values[:size], losses)
        for i in range(len(kind)):
            weight = load(weights, kind[i])
            store(losses, i, multiply(load(losses, i), weight))
            store(values, i, multiply(multiply(load(values, i), weight), load(signs, kind[i] & 1)))
        for first in range(0, size, len(loss)):
            part = losses[first : min(first + len(loss), size)]
            for j in range(len(part)):
                loss[j] += part[j]
        if gradient:
            for word in range(len(words)):
                _count(words[word, start:stop], values, histogram[1024 * word :])
            if stop % _FLUSH == 0 or stop == len(kinds):
                _empty_histogram(histogram, sums)


@_kernel
def _predict_one(words: np.ndarray, table: np.ndarray, predictor: np.ndarray) -> None:
    for word in range(len(words)):
        for i in range(len(predictor)):
            total = predictor[i]
            for byte in range(4):
                total += table[np.uint32(1024 * word + 256 * byte + (words[word, i] >> 8 * byte & 255))]
            predictor[i] = total


@_kernel
def _unpack(words: np.ndarray, scales: np.ndarray, dense: np.ndarray) -> None:
    """Each row of `dense` becomes its scale times a 1 followed by the row's bits."""
    patterns = np.empty((256, LANES), dtype=np.float32)
    for value in range(256):
        for bit in range(8):
            patterns[value, bit] = value >> bit & 1
    scale = np.empty(LANES, dtype=np.float32)
    for i in range(len(words)):
        scale.fill(scales[i])
        dense[i, 0] = scales[i]
        bits = dense[i, 1:]
        for word in range(words.shape[1]):
            for byte in range(4):
                pattern = load(patterns, words[i, word] >> 8 * byte & 255)
                store(bits, 4 * word + byte, multiply(pattern, load(scale, 0)))
