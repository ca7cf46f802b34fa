"""The worked examples find what was planted for them."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from studies import autocorrelated, run_here

PAGE = (Path(__file__).parents[2] / "docs/examples.md").read_text()
FRAMES, NAMES = 160, list("ABCDEFGHIJ")


def write_cohort(rng):
    """Patients join A and B, the drug C and D, the memory blocks E to H, and the film I and J."""
    people = pd.DataFrame({"participant_id": [f"{number:02}" for number in range(1, 17)]})
    people = people.assign(diagnosis=["patient", "control"] * 8, site=["a"] * 8 + ["b"] * 8)
    people.assign(age=rng.integers(20, 60, 16)).to_csv("participants.tsv", sep="\t", index=False)
    pd.DataFrame({"name": NAMES, "network": list("aabbccccdd")}).to_csv("regions.tsv", sep="\t", index=False)
    Path("events.tsv").write_text("onset\tduration\ttrial_type\n0\t110\trecall\n110\t210\twait\n")
    film = 3 * rng.normal(size=(FRAMES, 1))
    for subject, diagnosis, _ in people.to_numpy():
        for session, task in (
            ("drug", "rest"),
            ("placebo", "rest"),
            ("placebo", "memory"),
            ("placebo", "film"),
        ):
            values, shared = autocorrelated(rng, FRAMES, 10, rho=0.3), 2 * rng.normal(size=(3, FRAMES, 1))
            values[:, :2] += shared[0] * (diagnosis == "patient")
            values[:, 2:4] += shared[1] * (session == "drug")
            values[:55, 4:8] += 2 * shared[2, :55] * (task == "memory")
            values[:, 8:] += film * (task == "film")
            np.savetxt(
                f"sub-{subject}_{session}_{task}.csv",
                values,
                delimiter=",",
                header=",".join(NAMES),
                comments="",
            )
    source = {"format": "tables", "root": ".", "pattern": "sub-{subject}_{session}_{task}.csv", "tr": 2}
    return source | {"participants": "participants.tsv", "regions": "regions.tsv", "events": "events.tsv"}


def test_each_example_finds_its_effect(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plugin, notebook = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    Path("spearman.py").write_text(plugin)
    config = {"input": write_cohort(np.random.default_rng(0)), "analyses": {}}
    for text in re.findall(r"```yaml\n(.*?)```", PAGE, re.DOTALL):
        if "states_from" in text:  # It needs a study's own data: see test_published_states.py.
            continue
        example = yaml.safe_load(text)
        config |= example | {"analyses": config["analyses"] | example["analyses"]}
    Path("config.yaml").write_text(yaml.safe_dump(config))
    run_here(Path("config.yaml"))
    exec(notebook, names := {})

    def strongest(analysis, table, size):
        passed = names["study"][analysis].table(table).query("p_fwe <= 0.05")
        return "".join(passed.loc[passed[size].abs().idxmax(), ["region_a", "region_b"]])

    assert [strongest(name, "effects", "estimate") for name in ("patients", "ranks", "drug")] == [
        "AB",
        "AB",
        "CD",
    ]
    assert strongest("film", "edges", "estimate") == "IJ"
    assert names["study"]["between_runs"].table("effects")["p_fwe"].min() <= 0.05
    assert "follow the conditions" in names["study"]["within_runs"].summary["findings"][0]
    assert len(names["result"].tables["effects"].data) == len(NAMES)
