"""The conda environments say what the project says. Solving them takes conda, which CI lacks."""

import re
import tomllib
from pathlib import Path

import pytest
import yaml
from rattler import MatchSpec

ROOT = Path(__file__).parents[2]
PYPI_NAMES = {"python-isal": "isal", "matplotlib-base": "matplotlib"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("envs/*.yaml")), ids=lambda path: path.name)
def test_pins_agree_with_the_projects(path):
    specs = yaml.safe_load(path.read_text())["dependencies"]
    assert [MatchSpec(spec, strict=True).name.normalized for spec in specs] == [
        spec.split("=")[0] for spec in specs
    ]
    pinned = {PYPI_NAMES.get(name, name): version for name, version in (spec.split("=") for spec in specs)}
    assert pinned.pop("python") == "3.11"
    lines = [line for line in (ROOT / "envs/pins.txt").read_text().splitlines() if ">= '3.12'" not in line]
    assert pinned.items() <= dict(line.split()[0].split("==") for line in lines).items()
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(pinned) == {
        re.match(r"[\w-]+", spec)[0] for spec in required if not spec.startswith("snakemake")
    }
