"""How kernels are compiled. A machine's first study waits for that, so numba is asked to do little.

Allocating an array in a kernel compiles part of numpy, once for each type and shape. So most kernels are
handed their buffers by the caller.
"""

import inspect
from collections.abc import Callable, Hashable
from functools import update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from fluxconn.solvers.kernel_cache import compiled_for, source_key

F = TypeVar("F", bound=Callable[..., Any])

Fastmath = bool | set[str]

FUSED = {"contract"}
"""As `fastmath`: a product and a sum may be one instruction, and nothing is reordered."""

# Python takes a few milliseconds over this many steps, and compiling takes hundreds.
_FEW_STEPS = 5000
_CACHE_LINE_BYTES = 64


def kernel(fastmath: Fastmath = False) -> Callable[[F], F]:
    """For a function that Python calls. Division by zero gives an infinity or NaN, as in numpy."""

    def decorate(function: F) -> F:
        return cast(F, _Kernel(function, _options(fastmath)))

    return decorate


def part(fastmath: Fastmath = False) -> Callable[[F], F]:
    """For a function that is compiled only into kernels. Called from Python, it is interpreted."""

    def decorate(function: F) -> F:
        return cast(F, _Part(function, _options(fastmath)))

    return decorate


def unless_few(steps: int, compiled: F) -> F:
    """Interpreted, if so few steps would not repay compiling. For a kernel that rounds alike either way."""
    return cast(F, getattr(compiled, "function", compiled)) if steps < _FEW_STEPS else compiled


def aligned(shape: tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + _CACHE_LINE_BYTES, dtype=np.uint8)
    start = -buffer.ctypes.data % _CACHE_LINE_BYTES
    return buffer[start : start + size].view(dtype).reshape(shape)


def _options(fastmath: Fastmath) -> dict[str, Any]:
    return {"error_model": "numpy", "fastmath": fastmath}


class _Part:
    """Kernels call it as `dispatcher`. `register_jitable` would compile it for each kind of caller."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.options = options
        self.dispatcher = numba.njit(**options)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


typeof_impl.register(_Part, lambda callee, context: numba.typeof(callee.dispatcher))


class _Kernel(_Part):
    """Called from Python, it runs machine code from the cache, which has a folder for each signature."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, options)
        self._code = source_key(Path(function.__code__.co_filename))
        self._parameters = inspect.signature(function)
        self._by_signature: dict[tuple[Any, ...], Any] = {}
        self._by_kinds: dict[Hashable, Any] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != len(self._parameters.parameters):
            bound = self._parameters.bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        kinds = _kinds_of(arguments)
        if kinds not in self._by_kinds:
            self._by_kinds[kinds] = self.compile(tuple(map(numba.typeof, arguments)))
        return self._by_kinds[kinds](*arguments)

    def compile(self, signature: tuple[Any, ...]) -> Any:
        """The dispatcher for arguments of these numba types."""
        if signature not in self._by_signature:
            self._by_signature[signature] = compiled_for(self.function, self._code, self.options, signature)
        return self._by_signature[signature]


def _kinds_of(values: tuple[Any, ...]) -> Hashable:
    """Tells arguments apart as `numba.typeof` does, in a small part of its time."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num))
        elif isinstance(value, tuple):
            kinds.append((type(value), _kinds_of(value)))
        else:
            kinds.append(type(value))
    return tuple(kinds)
