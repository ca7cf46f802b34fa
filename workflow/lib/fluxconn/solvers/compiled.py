"""How kernels are compiled. A machine's first study waits for that, so numba is asked to do little.

Allocating an array in a kernel compiles part of numpy, once for each type and shape. So most kernels are
handed their room by the caller, which also spares them reference counts. The others say `allocates`.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

F = TypeVar("F", bound=Callable[..., Any])

Fastmath = bool | set[str]

FUSED = {"contract"}
"""As `fastmath`: a product and a sum may be one instruction, and nothing is reordered."""

_FEW_STEPS = 5000

# The files whose code is compiled into the kernels of others.
_SHARED = ("cholesky", "compiled", "fused_lasso", "lanes")


def kernel(fastmath: Fastmath = False, allocates: bool = False) -> Callable[[F], F]:
    """For a function that Python calls. Division by zero gives an infinity or NaN, as in numpy."""

    def compiled(function: F) -> F:
        dispatcher = numba.njit(cache=True, **_options(fastmath, allocates))(function)
        # Numba would compile it afresh only when its own file changes. These names are private to numba.
        with suppress(AttributeError):
            index = dispatcher._cache._cache_file
            index._source_stamp = index._source_stamp, _shared_code()
        return cast(F, dispatcher)

    return compiled


@cache
def _shared_code() -> str:
    return hashlib.sha256(
        b"".join(Path(__file__).with_stem(name).read_bytes() for name in _SHARED)
    ).hexdigest()


def part(fastmath: Fastmath = False, allocates: bool = False) -> Callable[[F], F]:
    """For a function that is compiled only into kernels. Called from Python, it is interpreted."""
    options: dict[str, Any] = _options(fastmath, allocates) | {"no_cpython_wrapper": True}

    def compiled(function: F) -> F:
        return cast(F, _Part(function, numba.njit(**options)(function)))

    return compiled


@dataclass(frozen=True)
class _Part:
    """Numba's own `register_jitable` would compile it again for each kind of caller."""

    function: Callable[..., Any]
    dispatcher: Any

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


typeof_impl.register(_Part, lambda own, context: numba.typeof(own.dispatcher))


def unless_few(steps: int, compiled: F) -> F:
    """Interpreted, if so few steps would not repay compiling. For a kernel that rounds alike either way."""
    return cast(F, getattr(compiled, "py_func", compiled)) if steps < _FEW_STEPS else compiled


def _options(fastmath: Fastmath, allocates: bool) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": fastmath, "no_cfunc_wrapper": True, "_nrt": allocates}


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.zeros(size + 64, dtype=np.uint8)
    start = -spare.ctypes.data % 64
    return spare[start : start + size].view(dtype).reshape(shape)
