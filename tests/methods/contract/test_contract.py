"""What every method promises. NAME.yaml beside this file holds its quick settings."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import fluxconn
from fluxconn.files.atomic import plain
from fluxconn.pipeline.engine import stages
from fluxconn.pipeline.engine.analyse import start
from fluxconn.pipeline.engine.registry import builtin_names, find_method, settings_type
from studies import autocorrelated, run_here

pytestmark = pytest.mark.parametrize("name", builtin_names())

RNG = np.random.default_rng(0)
SERIES = autocorrelated(RNG, 12, 160, 8, rho=0.5) + autocorrelated(RNG, 160, 8, rho=0.5)
PEOPLE = pd.DataFrame({"age": RNG.uniform(20, 60, 12).round(), "group": list("ab" * 6)})


def quick(name):
    return yaml.safe_load(Path(__file__).with_name(f"{name}.yaml").read_text()) or {}


def runs(name):
    """Each series by subject, session, task and run. reliability needs everyone twice."""
    each = 2 if name == "reliability" else 1
    labels = [(row // each + 1, "", "", row % each + 1 if each > 1 else "") for row in range(len(SERIES))]
    return dict(zip(labels, SERIES, strict=True))


def test_describes_itself(name):
    method = find_method(name)
    assert method.name == name
    assert method.__doc__
    assert method.citations
    assert not {"select", "shards", *inspect.signature(fluxconn.analyse).parameters} & {
        *settings_type(method).model_fields
    }
    assert [key for key, field in settings_type(method).model_fields.items() if not field.description] == []


def test_sharded_jobs_equal_units_done_backwards_in_memory(name, tmp_path):
    """The jobs also draw every figure, and store everything."""
    people, pattern = (
        PEOPLE.set_axis(range(1, 13)),
        "{subject}_{run}.npy" if name == "reliability" else "{subject}.npy",
    )
    for (subject, _, _, run), values in runs(name).items():
        np.save(tmp_path / pattern.format(subject=subject, run=run), values)
    people.to_csv(tmp_path / "people.csv", index_label="subject")
    own = {"format": "tables", "root": ".", "pattern": pattern, "layout": "time_by_region", "tr": 2}
    analyses = {name: {"method": name, "shards": 3, **quick(name)}}
    config = {"seed": 5, "input": own | {"participants": "people.csv"}, "analyses": analyses}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    run_here(tmp_path / "config.yaml")
    stored = fluxconn.load(tmp_path / "results")[name]

    method, warnings = start(name, runs(name), tr=2, participants=people, seed=5, settings=quick(name))
    for stage in method.stages():
        backwards = list(stages.run_units(method, stage, reversed(range(stage.units))))
        method._outputs[stage.name] = [arrays for _, arrays in reversed(backwards)]
    result = stages.finish(method, warnings)

    assert stored.summary["findings"] == result.findings != []
    assert {key: stored.summary[key] for key in result.summary} == plain(result.summary)
    assert sorted(stored.summary["warnings"]) == sorted(result.warnings)
    assert stored.summary["about"]["description"]
    assert stored.summary["about"]["figures"]
    assert all(stored.summary["about"]["figures"].values())
    for key, table in result.tables.items():
        numbers = table.data.select_dtypes("number")
        assert stored.table(key).shape == table.data.shape
        np.testing.assert_allclose(stored.table(key)[numbers.columns].astype(float), numbers, rtol=1e-6)
    for key, array in result.arrays.items():
        np.testing.assert_array_equal(stored.arrays[key], array)
    if result.networks and (network := result.networks(method.cohort.runs[0])):
        np.testing.assert_array_equal(stored.networks("1"), network.dense())
        assert stored.networks("1").shape == (len(stored.network_frames("1")), 8, 8)


def test_an_unknown_setting_is_named(name):
    with pytest.raises(fluxconn.InputError, match="nonsense: unknown setting"):
        fluxconn.analyse(name, SERIES, tr=2, participants=PEOPLE, nonsense=1, **quick(name))


@pytest.mark.parametrize(
    "series", [SERIES[:, :, :1], SERIES[:, :1], np.ones_like(SERIES)], ids=["one region", "one frame", "flat"]
)
def test_unusable_data_is_refused(name, series):
    with pytest.raises(fluxconn.InputError):
        fluxconn.analyse(name, series, tr=2, participants=PEOPLE, **quick(name))


def test_a_tiny_cohort_gives_a_result_or_a_clear_refusal(name):
    try:
        result = fluxconn.analyse(name, SERIES[:2, :6], tr=2, participants=PEOPLE[:2], **quick(name))
    except fluxconn.InputError as error:
        assert len(str(error).split()) > 3
    else:
        assert result.findings
