"""The shared figures show the numbers that they are given, where they belong."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure as Canvas

from fluxconn.config.atlas import Atlas
from fluxconn.core.data import region_table
from fluxconn.figures import brain, surface
from fluxconn.figures.plots import style
from fluxconn.figures.saving import drawing
from fluxconn.inputs.download import DownloadError
from fluxconn.plugin import Cohort, Figure, Run, RunId, plots
from fluxconn.plugin.arrays import matrices_from_edges
from fluxconn.signal.parcellate.cortex import cortex_of
from fluxconn.signal.parcellate.run import load_atlas


@pytest.fixture(autouse=True)
def styled():
    with style():
        yield


def regions_of(number, placed=True):
    table = region_table([f"r{n}" for n in range(number)]).assign(network=["b", "a"] * (number // 2))
    places = np.random.default_rng(0).uniform(-50, 50, (number, 3))
    return table.assign(**dict(zip("xyz", places.T, strict=True))) if placed else table


def symmetric(number, seed=0):
    values = np.random.default_rng(seed).normal(size=(number, number))
    return values + values.T


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(lambda own: hasattr(own, "get_text")))


def test_the_outlines_lie_where_nilearn_draws_them():
    from nilearn.plotting.glass_brain import plot_brain_schematics

    for name, direction in (("side", "x"), ("top", "z")):
        axes = Canvas().subplots()
        plot_brain_schematics(axes, direction)
        theirs = [
            (own.get_transform() - axes.transData).transform(own.get_path().vertices) for own in axes.patches
        ]
        ours = np.vstack(brain.outline(name))
        ends = np.array([points[-1] for points in theirs])
        assert np.linalg.norm(ends[:, None] - ours, axis=2).min(axis=1).max() < 0.01


def test_a_left_frontal_region_is_drawn_left_and_in_front():
    regions = region_table(["left front", "right back"]).assign(x=[-40, 40], y=[50, -80], z=[10, 10])
    _, (axes,) = plots.panels()
    plots.brain_values(axes, np.array([1.0, -2.0]), regions)
    left, top, right = (own for own in axes.collections if isinstance(own, PathCollection))
    assert (list(left.get_array()), list(right.get_array())) == ([1], [-2])
    first, second = top.get_offsets()
    assert list(first - second) == pytest.approx([-80, 130])
    assert left.get_offsets()[0, 0] < 40, "the left view looks left"


def test_of_many_edges_the_strongest_are_drawn_and_the_figure_says_so():
    figure, (axes,) = plots.panels()
    matrix = symmetric(30)
    plots.brain_edges(axes, matrix, regions_of(30), views="z")
    lines = [own for own in axes.collections if isinstance(own, LineCollection)][-1]
    assert (
        np.sort(np.abs(lines.get_array())).tolist()
        == np.sort(np.abs(np.triu(matrix, 1)), None)[-50:].tolist()
    )
    assert "Strongest 50 of 435" in texts(figure)


@pytest.mark.parametrize("factor", [np.nan, 0.001, 10])
def test_without_positions_in_millimetres_there_is_no_brain(factor):
    regions = regions_of(6)
    regions[list("xyz")] *= factor
    _, (axes,) = plots.panels()
    assert plots.brain_edges(axes, symmetric(6), regions) is None and not axes.get_visible()
    figure = plots.network_figure("n", "", {"": symmetric(6)}, regions, "Weight")
    assert len(figure.figure.axes) == 2


def test_scales_come_from_the_values_and_a_limit_that_clips_is_said():
    matrix, regions = 40 * symmetric(6), regions_of(6)
    largest = np.abs(np.triu(matrix, 1)).max()
    figure, axes = plots.panels(2)
    assert plots.region_matrix(axes[0], matrix, regions, "Weight").get_clim() == (-largest, largest)
    assert "reach" not in texts(figure)
    plots.region_matrix(axes[1], matrix, regions, "Weight", limit=1)
    assert re.search(rf"values reach -?{largest:.3g}", texts(figure))


def test_only_the_edges_that_passed_are_above_the_diagonal_and_on_the_brain():
    matrix, regions = symmetric(6), regions_of(6)
    passed = np.zeros((6, 6), dtype=bool)
    passed[1, 4] = passed[4, 1] = True
    figure = plots.network_figure("n", "", {"DX": matrix}, regions, "t", {"DX": passed})
    square, glass = figure.figure.axes[:2]
    shown = square.images[0].get_array()
    assert shown[np.triu_indices(6, 1)].compressed().tolist() == [matrix[1, 4]]
    assert shown[np.tril_indices(6, -1)].count() == 15
    assert {
        value for own in glass.collections if own.get_array() is not None for value in own.get_array()
    } == {matrix[1, 4]}
    assert figure.data[figure.data["passed DX"]].to_numpy().tolist() == [["r1", "r4", matrix[1, 4], True]]


def test_each_person_is_one_point_in_each_level_joined_by_a_line():
    figure, (axes,) = plots.panels()
    plots.each_person(
        axes, [1, 3, 5, 7, 8], ["rest", "rest", "film", "rest", "film"], "z", "task", list("aaabb")
    )
    data = drawing(Figure("people", figure, "")).data
    expected = [["a", "film", 5], ["a", "rest", 2], ["b", "film", 8], ["b", "rest", 7]]
    assert data[["subject", "by", "value"]].to_numpy().tolist() == expected
    assert [own[:, 1].tolist() for own in axes.collections[-1].get_segments()] == [[5, 2], [8, 7]]


def test_paths_are_in_seconds_under_their_own_blocks_with_gaps_left_white():
    class Reader:
        def events(self, run):
            return pd.DataFrame(
                {"onset": [4.0 if run.subject == "a" else 10.0], "duration": 6.0, "trial_type": "faces"}
            )

    runs = [Run(RunId(subject), 2.0, 10, 4) for subject in "ab"]
    cohort = Cohort(runs, regions_of(2), np.ones(2, bool), pd.DataFrame(index=[0, 1]), None, True, Reader())
    paths = pd.DataFrame({"subject": list("aaaabbbb"), "session": "", "task": "", "run": ""})
    figure = plots.path_figure(paths.assign(frame=[0, 1, 5, 6] * 2, state=[1, 1, 1, 2, 2, 2, 2, 2]), cohort)
    blocks_a, path_a, blocks_b = figure.figure.axes[:3]
    assert path_a.images[0].get_extent()[:2] == [0, 20]
    assert path_a.images[0].get_array().filled(0).tolist() == [[1, 1, 0, 0, 0, 1, 2, 0, 0, 0]]
    assert [own.collections[0].get_paths()[0].vertices[:, 0].min() for own in (blocks_a, blocks_b)] == [4, 10]
    visits = figure.data[["subject", "state", "first_frame", "last_frame"]].to_numpy().tolist()
    assert visits == [["a", 1, 0, 1], ["a", 1, 5, 5], ["a", 2, 6, 6], ["b", 2, 0, 1], ["b", 2, 5, 6]]


@pytest.mark.parametrize(("inches", "millimetres"), [(3, 89), (12, 183)])
def test_any_figure_is_saved_at_a_columns_width_with_its_numbers(inches, millimetres):
    canvas = Canvas(figsize=(inches, 3))
    axes = canvas.subplots()
    axes.plot([1, 2], [3, 4], label="line")
    axes.bar([5], [6], label="bar")
    saved = drawing(Figure("own", canvas, ""))
    points = float(re.search(rb'<svg[^>]* width="([\d.]+)pt"', saved.images["svg"])[1])
    assert points * 25.4 / 72 == pytest.approx(millimetres, abs=0.1)
    expected = pd.read_csv(io.StringIO("series,x,y,value\nline,1,3,\nline,2,4,\nbar,5,,6"))
    pd.testing.assert_frame_equal(saved.data.drop(columns="panel"), expected, check_dtype=False)


def test_a_surface_atlas_is_painted_on_its_own_parcels():
    try:
        regions = load_atlas(Atlas(name="glasser")).regions
    except DownloadError:
        pytest.skip("needs the atlas, which could not be fetched")
    values = (regions["name"] == "L_V1") - 1.0 * (regions["name"] == "R_10d")
    with surface.using(lambda: cortex_of(list(regions["name"]))):
        figure = plots.region_figure("v", "", {"": values[1:]}, regions[1:], "t")
    picture = figure.figure.axes[0].images[0].get_array().filled(0)
    visual, frontal = (np.argwhere(picture == value) / picture.shape for value in (1, -1))
    assert np.median(visual[:, 0]) > 0.5 and np.median(visual[:, 1]) < 0.15, "left, medial and at the back"
    assert (frontal[:, 1] > 0.5).all() and np.abs(frontal[:, 1] - 0.75).min() > 0.17, "right, and in front"
    assert cortex_of([f"L_{number}" for number in range(360)]) is None


def test_edges_keep_their_fractions_beside_a_whole_diagonal():
    assert matrices_from_edges(np.array([2.5]), 0).tolist() == [[0, 2.5], [2.5, 0]]
