"""What `check` foresees of the disk, against what a run takes."""

import re
from pathlib import Path

import numpy as np
import pytest

from fluxconn.pipeline.planning.estimate import estimate
from fluxconn.pipeline.planning.study import survey
from studies import autocorrelated, run_here, write_study

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text()


def test_a_plugins_network_for_each_frame_is_counted(tmp_path):
    (tmp_path / "product.py").write_text(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)[0])
    analysis = {"method": "dynamics", "estimator": "product", "states": 2, "surrogates": 0}
    config = write_study(tmp_path, {"own": analysis | {"change_points": False}}, plugins=["product.py"])
    names, rng = "\t".join(f"roi{number}" for number in range(60)), np.random.default_rng(0)
    for path in sorted((tmp_path / "data").iterdir()):
        np.savetxt(path, autocorrelated(rng, 300, 60), delimiter="\t", header=names, comments="")
    expected = estimate(survey(config)).disk
    run_here(config)
    taken = sum(path.stat().st_size for path in (tmp_path / "results").rglob("*") if path.is_file()) / 1e6
    assert taken > 15
    assert np.log(expected) == pytest.approx(np.log(taken), abs=np.log(3))
