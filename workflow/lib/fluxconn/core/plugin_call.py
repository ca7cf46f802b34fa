"""Errors that name a plugin, the run that it was working on, and the cause. Private."""

import inspect
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fluxconn.core.errors import InputError


class PluginFault(InputError):
    """An error that names its plugin and its run already."""


@dataclass(frozen=True)
class PluginCall:
    """A plugin at work. noun: its kind, such as "estimator". label: what it works on, such as a run."""

    noun: str
    plugin: Any
    label: str

    def fault(self, cause: str) -> InputError:
        """`cause` goes on from the plugin as its subject, as in "gave NaN"."""
        file = getattr(inspect.getmodule(type(self.plugin)), "__file__", None)
        source = f" ({Path(file).name})" if file else ""
        return PluginFault(f'The {self.noun} "{self.plugin.name}"{source}, on {self.label}, {cause}.')

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turn an exception in the block into a fault, with the line of the plugin that led to it."""
        try:
            with np.errstate(all="ignore"):
                yield
        except (InputError, MemoryError):
            raise
        except Exception as error:
            functions = filter(inspect.isfunction, vars(type(self.plugin)).values())
            files = {function.__code__.co_filename for function in functions}
            lines = [
                frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename in files
            ]
            place = f" at line {lines[-1]}" if lines else ""
            raise self.fault(f"raised {type(error).__name__}{place}: {error}") from error

    def real_numbers(self, returned: Any) -> np.ndarray:
        """What the plugin returned, as an array of floats."""
        with self.guarded():
            array = np.asarray(returned)
        if array.dtype.kind not in "fiub":
            raise self.fault(
                f"gave {array.dtype if array.ndim else type(returned).__name__}, not real numbers"
            )
        return array if array.dtype.kind == "f" else array.astype(float)
