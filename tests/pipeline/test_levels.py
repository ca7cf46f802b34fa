"""`rename` and `levels`: from a table's codes to the labels that a method sees."""

import numpy as np
import pandas as pd
import pytest

from fluxconn.core.errors import InputError
from fluxconn.core.levels import Levels
from fluxconn.pipeline.engine.analyse import start
from fluxconn.pipeline.planning.study import survey
from studies import write_study

TEST = {"method": "group_test", "covariates": ["diagnosis"]}
LABELS = {"diagnosis": {2: "control", 1: "autism"}}


def coded_study(folder, analysis=TEST, codes="12121212", table=None, **top):
    table = {"file": "people.tsv", "rename": {"DX_GROUP": "diagnosis"}} | (table or {})
    config = write_study(folder, {"a": analysis}, input={"participants": table}, **top)
    rows = [f"{subject}\t{code}\t{20 + subject}\n" for subject, code in enumerate(codes, 1)]
    (folder / "people.tsv").write_text("subject\tDX_GROUP\tage\n" + "".join(rows))
    return survey(config)


def test_codes_get_their_labels_in_the_stated_order(tmp_path):
    analysis = coded_study(tmp_path, codes=["1", "2.0", "01", "2"] * 2, levels=LABELS).analyses["a"]
    assert list(analysis.method.cohort.covariates["diagnosis"]) == ["autism", "control"] * 4
    assert analysis.method.cohort.levels == {"diagnosis": ["control", "autism"]}
    assert analysis.warnings == []


def test_an_analysis_reorders_the_labels_of_its_cohort(tmp_path):
    reordered = TEST | {"levels": {"diagnosis": ["autism", "control"]}}
    cohort = coded_study(tmp_path, reordered, levels=LABELS).analyses["a"].method.cohort
    assert list(cohort.covariates["diagnosis"]) == ["autism", "control"] * 4
    assert cohort.levels == {"diagnosis": ["autism", "control"]}


def test_two_codes_with_no_labels_get_a_warning(tmp_path):
    (warning,) = coded_study(tmp_path).analyses["a"].warnings
    assert "levels: {diagnosis: {1: NAME, 2: NAME}}" in warning


def test_a_code_with_no_label_is_an_error(tmp_path):
    (error,) = coded_study(tmp_path, codes="12121213", levels=LABELS).errors
    assert 'analyses.a.levels: "diagnosis" also holds 3' in error


@pytest.mark.parametrize("name", ["DX_GROUP", "diagnosis"])
def test_missing_codes_take_the_old_name_or_the_new(tmp_path, name):
    study = coded_study(tmp_path, codes="12121219", table={"missing": {name: 9}}, levels=LABELS)
    assert len(study.analyses["a"].runs) == 7


@pytest.mark.parametrize(
    ("rename", "message"), [({"DX": "diagnosis"}, 'no column "DX"'), ({"DX_GROUP": "Age"}, "another column")]
)
def test_a_wrong_renaming_is_an_error(tmp_path, rename, message):
    (error,) = coded_study(tmp_path, table={"rename": rename}).errors
    assert message in error


def test_codes_may_swap_and_merge():
    levels = Levels({"arm": {"1": "2", "2": "1", "3": "1"}})
    assert levels.labelled("Arm", [1.0, "2", 3, None]) == ["2", "1", "1", None]
    assert levels.order("arm") == ["2", "1"]


def test_analyse_labels_sessions_and_columns():
    rng = np.random.default_rng(0)
    data = {(person, session): rng.normal(size=(30, 3)) for person in "abcdefgh" for session in ("01", "02")}
    people = pd.DataFrame({"diagnosis": [1, 2] * 4}, index=list("abcdefgh"))
    levels = LABELS | {"session": {1: "pre", 2: "post"}}
    settings = {"covariates": ["diagnosis", "session"], "levels": levels}
    cohort = start("group_test", data, participants=people, settings=settings)[0].cohort
    assert list(cohort.run_covariates["session"]) == ["pre", "post"] * 8
    assert cohort.levels == {"diagnosis": ["control", "autism"], "session": ["pre", "post"]}
    with pytest.raises(InputError, match="categories in order"):
        start("group_test", data, participants=people, settings=settings | {"levels": {"session": "pre"}})
