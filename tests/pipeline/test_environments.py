"""The conda environment says what the project says. Solving it takes conda, which the tests do without."""

import re
import tomllib
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def test_pins_agree_with_the_projects():
    *from_conda, from_pip = yaml.safe_load((ROOT / "envs/fluxconn.yaml").read_text())["dependencies"]
    assert from_conda == ["python=3.11", "pip"]
    pinned = dict(spec.split("==") for spec in from_pip["pip"])
    lines = [line for line in (ROOT / "envs/pins.txt").read_text().splitlines() if ">= '3.12'" not in line]
    assert pinned.items() <= dict(line.split()[0].split("==") for line in lines).items()
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(pinned) == {
        re.match(r"[\w-]+", spec)[0] for spec in required if not spec.startswith("snakemake")
    }
