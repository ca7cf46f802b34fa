"""A compiled kernel is loaded only if it is intact, current and made for this processor."""

import importlib.util
import os

import numpy as np
import pytest

from fluxconn.solvers import kernel_cache

KERNEL = """
from fluxconn.solvers.compiled import kernel

@kernel()
def scaled(values, offset=0):
    return values[0] * {factor} + offset
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives the kernel as a new process would find it."""
    monkeypatch.setattr(kernel_cache, "_cache_root", lambda: tmp_path / "cache")

    def load(factor=2):
        (tmp_path / "scaling.py").write_text(KERNEL.format(factor=factor))
        kernel_cache._digest_and_imports.cache_clear()
        spec = importlib.util.spec_from_file_location("scaling", tmp_path / "scaling.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(importlib.sys.modules, "scaling", module)
        exec(compile(KERNEL.format(factor=factor), spec.origin, "exec"), vars(module))
        return module.scaled

    return load


def cache_hits(kernel):
    return sum(len(dispatcher.stats.cache_hits) for dispatcher in kernel._by_signature.values())


def test_a_kernel_is_compiled_once_for_each_signature_source_and_processor(load, monkeypatch):
    first, again = load(), load()
    assert first(np.array([3.0])) == again(np.array([3.0]), offset=0) == 6
    assert (cache_hits(first), cache_hits(again)) == (0, 1)
    assert again(np.array([4])) == 8 and cache_hits(again) == 1
    assert load(factor=5)(np.array([3.0])) == 15
    monkeypatch.setattr(kernel_cache, "_toolchain", lambda: "another processor")
    elsewhere = load()
    assert elsewhere(np.array([3.0])) == 6 and cache_hits(elsewhere) == 0


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", ["cut short", "one bit"])
def test_a_damaged_kernel_is_compiled_again(load, tmp_path, capfd, ending, damage):
    load()(np.array([3.0]))
    (file,) = tmp_path.rglob(f"*.{ending}")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    if damage == "cut short":
        os.truncate(file, len(content) // 2)
    assert load()(np.array([3.0])) == 6
    assert "is damaged, and is made again" in capfd.readouterr().out
    healed = load()
    assert healed(np.array([3.0])) == 6 and cache_hits(healed) == 1


def test_what_a_kernel_imports_from_the_library_is_part_of_its_key(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "PACKAGE", tmp_path)
    (tmp_path / "model").mkdir()
    (tmp_path / "kernels.py").write_text("from fluxconn.model import (\n    mixture,\n)\n")
    (tmp_path / "model/mixture.py").write_text("from fluxconn.constants import VARIANCE\n")

    def key(name, text):
        (tmp_path / name).write_text(text)
        kernel_cache._digest_and_imports.cache_clear()
        return kernel_cache.source_key(tmp_path / "kernels.py")

    assert key("constants.py", "VARIANCE = 1") != key("constants.py", "VARIANCE = 2") == key("other.py", "")
