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

# Rows in one block: their working values, and one word's tables, stay in the processor's cache.
_BLOCK_ROWS = 2048
# Sums in single precision are moved to double precision after this many rows.
_FLUSH_ROWS = 8 * _BLOCK_ROWS
# Rows that are unpacked at a time for the Hessian.
_UNPACKED_ROWS = 4096
# Beyond this logit a probability is 0 or 1 to single precision.
_LARGEST_LOGIT = 30
# A word has four bytes, and each byte has 256 rows in the tables.
_WORD_BITS = 32
_TABLE_ROWS_PER_WORD = 1024
# By outcome: a row's loss is log(1 + exp(sign x logit)).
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
        self.rows = len(words)
        self.width = 1 + len(columns)
        self.outcome = np.asarray(outcome, dtype=bool)
        self.groups = np.zeros(self.rows, dtype=np.int32) if groups is None else groups.astype(np.int32)
        self.group_count = int(self.groups.max(initial=0)) + 1
        self._words = np.ascontiguousarray(words)
        self._by_word = np.ascontiguousarray(words.T)
        # The kernels work on the intercept and every bit of every word. These are the ones in the model.
        self._padded_width = 1 + _WORD_BITS * words.shape[1]
        self._in_model = np.append(0, np.asarray(columns) + 1)
        self._row_codes = (2 * self.groups + self.outcome).astype(np.uint32)
        self._table, self._histogram = aligned((2, _TABLE_ROWS_PER_WORD * words.shape[1], LANES), np.float32)
        self._block_buffer = aligned((2, _BLOCK_ROWS * LANES), np.float32)
        self._fold_buffer = aligned((256, LANES))

    def evaluate(
        self, coefficients: np.ndarray, weights: np.ndarray | None = None, gradient: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each model's summed negative log-likelihood, and its gradient (models x coefficients).

        coefficients: up to eight models x coefficients.
        weights: models x groups; by default all 1.
        """
        models = len(coefficients)
        self._tabulate(coefficients)
        weight_by_code = np.ones((2 * self.group_count, LANES), dtype=np.float32)
        if weights is not None:
            weight_by_code[:, :models] = np.repeat(weights[:, : self.group_count].T, 2, axis=0)
        loss = np.zeros(LANES)
        sums = np.zeros((self._padded_width, LANES))
        _sweep(
            self._by_word,
            self._row_codes,
            weight_by_code,
            _SIGNS,
            self._table,
            self._histogram,
            self._block_buffer,
            self._fold_buffer,
            gradient,
            loss,
            sums,
        )
        return loss[:models], np.ascontiguousarray(sums[self._in_model, :models].T)

    def probabilities(self, coefficients: np.ndarray) -> np.ndarray:
        """Each row's fitted probability under one model."""
        self._tabulate(coefficients[None])
        predictor = np.zeros(self.rows, dtype=np.float32)
        _predict_one(self._by_word, np.ascontiguousarray(self._table[:, 0]), predictor)
        return 1 / (1 + np.exp(-np.clip(predictor, -_LARGEST_LOGIT, _LARGEST_LOGIT), dtype=float))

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
        total = np.zeros((self._padded_width, self._padded_width))
        for start in range(0, len(rows), _UNPACKED_ROWS):
            chunk = slice(start, start + _UNPACKED_ROWS)
            dense = self._dense(rows[chunk], scales[chunk])
            total += dense.T @ dense
        return total[np.ix_(self._in_model, self._in_model)]

    def scores(self, coefficients: np.ndarray, groups: int) -> np.ndarray:
        """Each group's gradient of the log-likelihood: groups x coefficients."""
        residuals = (self.outcome - self.probabilities(coefficients)).astype(np.float32)
        order = np.argsort(self.groups, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(self.groups, minlength=groups))[:-1])
        sums = np.array([self._dense(rows, residuals[rows]).sum(axis=0, dtype=float) for rows in members])
        return sums[:, self._in_model]

    def _dense(self, rows: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """These rows of the design, unpacked, after a column of ones. Each is multiplied by its scale."""
        dense = np.empty((len(rows), self._padded_width), dtype=np.float32)
        dense[:, 0] = 1
        dense[:, 1:] = np.unpackbits(self._words[rows].view(np.uint8), axis=1, bitorder="little")
        dense *= scales[:, None]
        return dense

    def _tabulate(self, coefficients: np.ndarray) -> None:
        padded = np.zeros((self._padded_width, LANES), dtype=np.float32)
        padded[self._in_model, : len(coefficients)] = coefficients.T
        _fill_table(padded, self._table)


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
def _empty_histogram(histogram: np.ndarray, fold_buffer: np.ndarray, sums: np.ndarray) -> None:
    """The transpose of `_fill_table`: add to `sums`, by folding each byte's bins in half eight times."""
    for byte in range(len(histogram) // 256):
        for row in range(256):
            write(fold_buffer, (row, 0), widened(load(histogram, 256 * byte + row)))
        for row in range(256 * byte, 256 * byte + 256, SINGLES // LANES):
            write(histogram, (row, 0), 0)
        for bit in range(7, -1, -1):
            total = read(sums, (1 + 8 * byte + bit, 0))
            for row in range(1 << bit):
                upper = read(fold_buffer, (row + (1 << bit), 0))
                write(fold_buffer, (row, 0), read(fold_buffer, (row, 0)) + upper)
                total += upper
            write(sums, (1 + 8 * byte + bit, 0), total)
        if byte == 0:
            write(sums, (0, 0), read(sums, (0, 0)) + read(fold_buffer, (0, 0)))


@part(FUSED)
def _logistic(values: np.ndarray, softplus: np.ndarray, size: int) -> None:
    """Replace each x by 1 / (1 + e^-x), and put log(1 + e^x) in `softplus`."""
    for j in range(0, size, SINGLES):
        x = read(values, j)
        minus_abs = if_above(x, 0, 0 - x, x)
        decay = two_to(larger(minus_abs, -_LARGEST_LOGIT) * BITS)
        write(values, j, if_above(x, 0, 1, decay) / (1 + decay))
        # log(1 + decay) = 2 artanh(s), whose series converges fast as s is at most 1/3.
        s = decay / (2 + decay)
        square = s * s
        tail = 2 / 7 + square * (2 / 9 + square * (2 / 11 + square * (2 / 13)))
        write(softplus, j, larger(x, 0) + s * (2 + square * (2 / 3 + square * (2 / 5 + square * tail))))


@kernel(FUSED)
def _sweep(
    words: np.ndarray,
    row_codes: np.ndarray,
    weights: np.ndarray,
    signs: np.ndarray,
    table: np.ndarray,
    histogram: np.ndarray,
    block_buffer: np.ndarray,
    fold_buffer: np.ndarray,
    gradient: bool,
    loss: np.ndarray,
    sums: np.ndarray,
) -> None:
    """One pass over the rows, which adds to `loss` and, if `gradient` is set, to `sums`.

    It takes a block of rows at a time, and a word at a time, so that the word's tables stay in the cache.
    row_codes: each row's 2 x group + outcome, which picks its row of `weights`.
    """
    values = block_buffer[0]
    losses = block_buffer[1]
    for start in range(0, len(row_codes), _BLOCK_ROWS):
        codes = row_codes[start : start + _BLOCK_ROWS]
        for j in range(0, len(codes) * LANES, SINGLES):
            write(values, j, 0)
        for word in range(len(words)):
            block_words = words[word, start:]
            word_table = table[_TABLE_ROWS_PER_WORD * word :]
            for i in range(len(codes)):
                bits = np.int64(block_words[i])
                low = load(word_table, bits & 255) + load(word_table, 256 + (bits >> 8 & 255))
                high = load(word_table, 512 + (bits >> 16 & 255)) + load(word_table, 768 + (bits >> 24))
                store(values, i, low + high + load(values, i))
        for i in range(len(codes)):
            store(values, i, load(values, i) * load(signs, codes[i] & 1))
        _logistic(values, losses, len(codes) * LANES)
        total = read(loss, 0)
        for i in range(len(codes)):
            weight = load(weights, codes[i])
            total += widened(load(losses, i) * weight)
            store(values, i, load(values, i) * weight * load(signs, codes[i] & 1))
        write(loss, 0, total)
        for word in range(len(words) if gradient else 0):
            block_words = words[word, start:]
            bins = histogram[_TABLE_ROWS_PER_WORD * word :]
            for i in range(len(codes)):
                bits = np.int64(block_words[i])
                residual = load(values, i)
                for byte in range(4):
                    row = 256 * byte + (bits >> 8 * byte & 255)
                    store(bins, row, load(bins, row) + residual)
        if gradient and ((start + _BLOCK_ROWS) % _FLUSH_ROWS == 0 or start + _BLOCK_ROWS >= len(row_codes)):
            _empty_histogram(histogram, fold_buffer, sums)


@kernel()
def _predict_one(words: np.ndarray, table: np.ndarray, predictor: np.ndarray) -> None:
    """Add each row's logit under one model to `predictor`."""
    for word in range(len(words)):
        for i in range(len(predictor)):
            total = predictor[i]
            for byte in range(4):
                byte_value = words[word, i] >> 8 * byte & 255
                total += table[np.uint32(_TABLE_ROWS_PER_WORD * word + 256 * byte + byte_value)]
            predictor[i] = total
