"""The names under which a method's tables may be stored."""

import pandas as pd
import pytest

from fluxconn.plugin import Result, Table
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
