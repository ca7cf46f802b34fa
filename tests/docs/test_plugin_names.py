"""Each name that fluxconn.plugin's modules offer is on the Python page, or listed for compatibility."""

import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest

from fluxconn import plugin

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    "module", [f"fluxconn.plugin.{each.name}" for each in pkgutil.iter_modules(plugin.__path__)]
)
def test_each_name_is_on_one_page(module):
    described = re.findall(rf"::: {module}\n.*members: \[(.*)\]", (DOCS / "python.md").read_text())
    kept = re.findall(rf"\| `{module}` \|(.*)", (DOCS / "compatibility.md").read_text())
    assert sorted(re.findall(r"\w+", " ".join(described + kept))) == sorted(import_module(module).__all__)
