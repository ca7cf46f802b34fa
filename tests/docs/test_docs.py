"""The manual's configs and examples work, its links lead somewhere, and its reference is current."""

import json
import re
import runpy
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml

import fluxconn
from fluxconn.config.yaml_file import read_yaml
from fluxconn.core.errors import Problems
from fluxconn.pipeline.planning.config import read_config
from studies import autocorrelated, run_here

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SCHEMA = json.loads((ROOT / "config/schema.json").read_text())


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


CONFIGS = {f"{page.stem}-{n}": text for page in PAGES for n, text in enumerate(blocks(page, "yaml"))}
CONFIGS |= {path.name: path.read_text() for path in sorted(ROOT.glob("config/*.yaml"))}


@pytest.mark.parametrize("text", CONFIGS.values(), ids=CONFIGS)
def test_every_config_is_valid_to_fluxconn_and_to_the_schema(text, tmp_path):
    """Fragments are completed with an input, and the files that they name need not exist."""
    path = tmp_path / "config.yaml"
    path.write_text(text)
    values = read_yaml(path)
    jsonschema.validate(values, SCHEMA)
    if not {"input", "inputs", "cohorts"} & set(values):
        values = {"input": {"format": "bids", "root": "."}, "atlas": "aal2"} | values
    for name in values.get("plugins", []):
        codes = [code for page in PAGES for code in blocks(page, "python")]
        (tmp_path / name).write_text(next(code for code in codes if code.startswith(f"# {name}")))
    path.write_text(re.sub(r"(?<=[ \[{])[~/](?=[\w/])", "", yaml.safe_dump(values)))
    for _ in range(5):
        read_config(path, problems := Problems())
        for absent in re.findall(r": (/[^:;]*) does not exist", "\n".join(problems.errors)):
            assert Path(absent).is_relative_to(tmp_path.parent)
            if absent.endswith(".tsv"):
                Path(absent).parent.mkdir(parents=True, exist_ok=True)
                Path(absent).touch()
            else:
                Path(absent).mkdir(parents=True, exist_ok=True)
    assert problems.errors == []


@pytest.mark.parametrize("fault", [{"sed": 1}, {"analyses": {"a": {"method": "slr", "window": 3}}}])
def test_the_schema_refuses_unknown_keys(fault):
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(fault, SCHEMA)


def test_the_readmes_config_and_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for subject in range(1, 9):
        (folder := tmp_path / f"data/sub-{subject:02}").mkdir(parents=True)
        for run in ("01", "02"):
            table = pd.DataFrame(autocorrelated(rng, 90, 5), columns=list("ABCDE"))
            table.to_csv(folder / f"rest_run-{run}.csv", index=False)
    people = {"participant_id": range(1, 9), "age": rng.integers(20, 60, 8), "sex": list("FM" * 4)}
    pd.DataFrame(people).to_csv("data/participants.tsv", sep="\t", index=False)
    Path("study.yaml").write_text(CONFIGS["README-0"])
    run_here(Path("study.yaml"))
    assert len(fluxconn.load("results")) == 2
    names = {}
    for code in blocks(ROOT / "docs/outputs.md", "python"):
        exec(code, names)
    assert names["windows"].networks("01").shape[1:] == (5, 5)


METHOD_PAGES = {name: text for name, text in CONFIGS.items() if text.startswith("analyses:")}


@pytest.mark.parametrize("text", METHOD_PAGES.values(), ids=METHOD_PAGES)
def test_each_method_pages_config_runs_to_a_report(text, tmp_path):
    rng, subjects = np.random.default_rng(0), 10
    film = autocorrelated(rng, 250, 18)
    for subject in range(subjects):
        np.save(tmp_path / f"{subject}_sherlock.npy", film + autocorrelated(rng, 250, 18))
    people = {"age": rng.uniform(20, 60, subjects), "score": rng.normal(100, 15, subjects)}
    people |= {"sex": list("FM" * 5), "diagnosis": list("AAAAABBBBB"), "Family_ID": list("aabbccdefg")}
    pd.DataFrame(people).to_csv(tmp_path / "people.csv", index_label="subject")
    (tmp_path / "scenes.tsv").write_text("onset\tduration\ttrial_type\n0\t100\ta\n100\t90\tb\n")
    source = {"format": "tables", "root": ".", "pattern": "{subject}_{task}.npy", "layout": "time_by_region"}
    source |= {"tr": 2, "participants": "people.csv", "events": "scenes.tsv"}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump({"input": source}) + text)
    run_here(tmp_path / "config.yaml")
    study, page = fluxconn.load(tmp_path / "results"), (tmp_path / "results/report.html").read_text()
    assert list(study) == list(yaml.safe_load(text)["analyses"])
    assert all(analysis.summary["findings"] for analysis in study.values())
    assert ("McArtor" in page) == ("mdmr" in text)
    assert ("Karahanoglu" in page) == ("deconvolve" in text)


def test_the_reference_is_current():
    """If this fails, run `make reference`."""
    generator = runpy.run_path(ROOT / "docs/reference.py")
    assert (ROOT / "config/README.md").read_text() == generator["page"]()
    assert (ROOT / "config/schema.json").read_text() == generator["schema"]()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings]
