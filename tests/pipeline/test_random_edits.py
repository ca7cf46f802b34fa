"""A short series of random edits. validation/random_edits.py runs long ones."""

from edited_study import check_series


def test_after_any_edits_a_study_stores_what_a_run_in_an_empty_folder_does(tmp_path):
    steps = 4
    assert check_series(tmp_path, seed=0, steps=steps) > steps / 2
