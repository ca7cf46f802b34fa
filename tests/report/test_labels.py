"""Figures are fit for a journal, and the report's words fit the study that ran."""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import fluxconn
from fluxconn.core.result import Figure
from fluxconn.core.wording import column_label, opening_column
from fluxconn.figures import plots
from fluxconn.figures.people import each_person
from fluxconn.figures.saving import drawing
from studies import autocorrelated, run_here, write_study


@pytest.mark.parametrize(
    ("column", "label", "opening"),
    [
        ("age", "Age", "Age"),
        ("mean_fd", "Mean framewise displacement (mm)", "Mean framewise displacement"),
        ("rt_2back", "Rt 2back", "The variable rt_2back"),
        ("pH", "pH", "The variable pH"),
        ("IQ", "IQ", "IQ"),
    ],
)
def test_a_column_on_a_figure_and_at_the_start_of_a_sentence(column, label, opening):
    assert (column_label(column), opening_column(column)) == (label, opening)


def test_the_names_of_many_sites_do_not_overlap_in_a_picture_of_300_dpi():
    sites = np.repeat([f"Site_{number:02}" for number in range(20)], 3)
    with plots.style():
        canvas, (axes, *_) = plots.panels(3, 3, (2.4, 2.3))
        each_person(axes, np.arange(60), sites, "Value", "Site")
        picture = Image.open(io.BytesIO(drawing(Figure("sites", canvas, "")).images["png"]))
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert len(boxes) == 20
    assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    assert picture.info["dpi"][0] == pytest.approx(300, abs=0.1)
    assert picture.width == pytest.approx(183 / 25.4 * 300, abs=2)


def test_labels_that_the_font_lacks_get_a_warning_and_stay_in_the_svg(tmp_path):
    test = {"method": "group_test", "covariates": ["sex"], "permutations": 19}
    run_here(write_study(tmp_path, {"a": test}, levels={"sex": {"F": "女性", "M": "男性"}}))
    warnings = fluxconn.load(tmp_path / "results")["a"].summary["warnings"]
    assert sum("font lacks" in warning for warning in warnings) == 1
    figures = tmp_path / "results/analyses/a/figures"
    assert "Sex (男性 minus 女性)" in (figures / "effects.svg").read_text(encoding="utf-8")
    assert "sex (男性 minus 女性)" in pd.read_csv(figures / "effects.tsv", sep="\t").columns


def test_the_methods_text_has_only_the_steps_that_ran():
    rng = np.random.default_rng(0)
    series = {f"{number:02}": autocorrelated(rng, 40, 5) for number in range(12)}
    people = pd.DataFrame({"age": rng.normal(size=12), "site": list("AB" * 6)}, index=list(series))
    shared = {"participants": people, "permutations": 19}
    curve = fluxconn.analyse("group_test", series, covariates=["spline(age)"], site="site", **shared)
    assert "ComBat" in curve.description and "I²" not in curve.description
    distances = fluxconn.analyse(
        "distance_regression", series, covariates=["age"], blocks="site", metrics=["pearson"], **shared
    )
    assert "Each level of site had its own mean" in distances.description
    for absent in ("MDMR", "Berrett", "people", "subject"):
        assert absent not in " ".join([distances.description, *distances.citations])
