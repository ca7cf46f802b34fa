"""The names under which a method's tables may be stored."""

import re

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxconn.core.data import RunId
from fluxconn.plugin import Result, Table
from fluxconn.results.connectomes import file_labels
from fluxconn.results.results import replacing


def store(folder, name):
    with replacing(folder) as writer:
        writer.write(Result(tables={name: Table(pd.DataFrame({"a": [1]}), "")}), [], [], {}, {})


@pytest.mark.parametrize("name", ["2-back", "0bk_effects", "größe.1"])
def test_letters_digits_and_dashes_name_a_table_in_any_order(tmp_path, name):
    store(tmp_path, name)
    assert (tmp_path / f"{name}.tsv").read_text().split() == ["a", "1"]


@pytest.mark.parametrize("name", ["", "a/b", "a b"])
def test_other_names_are_refused(tmp_path, name):
    with pytest.raises(ValueError, match="cannot name a table"):
        store(tmp_path, name)


@given(st.sets(st.text("1aA-_甲乙", min_size=1, max_size=3), min_size=1, max_size=12))
def test_an_exported_files_name_never_points_to_another_subject(subjects):
    marked = file_labels(map(RunId, subjects))["subject"]
    in_names = {subject: marked.get(subject, re.sub("[-_]", "", subject)) for subject in subjects}
    assert len({name.lower() for name in in_names.values()}) == len(subjects)
    for subject, name in in_names.items():
        assert name.isascii() and name.isalnum()
        assert name == subject or name not in subjects


def test_labels_that_can_be_told_apart_keep_their_plain_form():
    assert list(file_labels(map(RunId, ["NDAR_1", "NDAR_2", "111", "1-11"]))["subject"]) == ["1-11"]
