"""The tutorial's commands, typed in order, give the numbers that it quotes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import fluxconn

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text()


def test_the_tutorial_leads_to_its_sentence(tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL):
        if language == "sh":
            subprocess.run(["sh", "-ec", text], cwd=tmp_path, env=environment, check=True, timeout=900)
        else:
            assert "sub-{subject}_task-{task}_series.tsv" in (tmp_path / "config.yaml").read_text()
            (tmp_path / "config.yaml").write_text(text)
    found = " ".join(fluxconn.load(tmp_path / "results")["states"].summary["findings"])
    quoted = re.findall(r"\d+%|p = [\d.]*\d", " ".join(re.findall(r"^> (.*)", PAGE, re.MULTILINE)))
    assert len(set(quoted)) == 3 and all(number in found for number in quoted)
    assert (tmp_path / "results/analyses/states/figures/state_conditions.svg").exists()
