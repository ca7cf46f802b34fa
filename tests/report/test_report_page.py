"""The report in a real browser."""

import base64
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright

import fluxconn
from fluxconn.report.analyses import analysis_section
from fluxconn.report.figures import embed, figure_views
from fluxconn.report.viewer import _scale, viewer_data
from studies import run_here, write_study

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
MARKUP = "</script><img src=x onerror=alert(1)> $\\frac$" + "_long" * 20
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
UNFOLD = "document.querySelectorAll('details').forEach((fold) => { fold.open = true; })"
PLUGIN = """
import numpy as np
from fluxconn.plugin import EdgeNetworks, Method, Result, Settings

class Loud(Method[Settings]):
    name = "loud"

    def finish(self):
        edges = np.arange(30.0).reshape(3, 10) * 10
        result = Result(["One `word`.", "Second."], networks=lambda run: EdgeNetworks(np.arange(3), edges))
        result.warnings += ["Odd runs: sub-01, sub-02.", "A plain note."]
        return result
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    windows = {"method": "sliding_window", "window": 20, "states": 2, "surrogates": 19, "permutations": 999}
    analyses = {"w": windows | {"covariates": [MARKUP]}, "loud": {"method": "loud"}}
    (folder / "loud.py").write_text(PLUGIN)
    config = write_study(
        folder, analyses, 12, title=MARKUP, credit=MARKUP, plugins=["loud.py"], include={MARKUP: "score < 12"}
    )
    for path in [*folder.glob("data/*"), folder / "people.tsv"]:
        table = pd.read_csv(path, sep="\t").rename(columns={"A": MARKUP, "age": MARKUP})
        table.to_csv(path, sep="\t", index=False)
    run_here(config)
    return folder / "results"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def page(browser, results):
    """Fails a test in which the page complains, or fetches anything."""
    page, complaints, requests = browser.new_page(viewport={"width": 1280, "height": 800}), [], []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda what: complaints.append(what))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (results / "report.html").as_uri())
    yield page
    page.close()
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def test_the_first_screen_has_one_sentence_and_one_figure_for_each_analysis(page, results):
    study = fluxconn.load(results)
    assert page.locator(".headline").all_inner_texts() == [
        own.summary["findings"][0].replace("`", "") for own in study.values()
    ]
    assert page.locator("#findings img:visible").count() == 1
    assert not page.get_by_text("Second.", exact=True).is_visible()
    for shown in page.locator(".headline, .answer img").all():
        assert shown.bounding_box()["y"] + shown.bounding_box()["height"] < 800


def test_the_first_screen_has_the_title_the_sample_and_each_verdict(page, results):
    assert page.locator("header h1").inner_text() == MARKUP
    assert "11 participants of 12 found" in page.locator("header p").inner_text()
    verdict = fluxconn.load(results)["w"].summary["verdict"]
    assert page.locator("#analysis-1 .verdict").inner_text().lower() == verdict.replace("_", " ")
    assert page.locator(".flow .remaining").all_inner_texts() == ["12 participants found", "11 in the sample"]


def test_the_figure_that_a_finding_names_comes_first(results, tmp_path):
    folder = shutil.copytree(results, tmp_path / "results")
    path = folder / "analyses/w/summary.json"
    summary = json.loads(path.read_text())
    *_, (last, caption) = summary["about"]["figures"].items()
    summary["finding"]["figure"] = last
    path.write_text(json.dumps(summary))
    shown = analysis_section("w", fluxconn.load(folder), 1, 10)["figures"]
    assert len(shown) > 1 and shown[0].caption == caption


def test_a_list_of_ids_is_folded_away(page):
    assert page.get_by_text("A plain note.").is_visible()
    assert page.get_by_text("Odd runs").count() == 1 and not page.get_by_text("Odd runs").is_visible()


def test_text_stays_text_and_every_link_and_picture_works(page):
    page.evaluate(UNFOLD)
    assert MARKUP in page.locator("#findings").inner_text() and MARKUP in page.locator("#data").inner_text()
    assert page.locator("img[src=x]").count() == 0
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
    links = page.evaluate("[...document.links].map((link) => link.getAttribute('href'))")
    assert links and all(link[0] == "#" and page.locator(link).count() for link in links)


def test_files_download_from_the_page_without_its_folder(browser, results, tmp_path):
    page = browser.new_page()
    page.goto(address := Path(shutil.copy(results / "report.html", tmp_path)).as_uri())
    page.evaluate(UNFOLD)
    for path in ("runs.tsv", "analyses/w/demographics.tsv", "analyses/w/figures/states.svg"):
        with page.expect_download() as download:
            page.locator(f'[data-file="{path}"]').first.click()
        assert download.value.path().read_bytes() == (results / path).read_bytes()
    with page.expect_download() as download:
        page.locator("[data-picture]").first.click()
    assert Image.open(download.value.path()).width > 300
    assert page.url == address
    page.close()


@pytest.mark.parametrize(("media", "width"), [("screen", 1280), ("screen", 360), ("print", 700)])
def test_nothing_overflows(page, media, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.emulate_media(media=media)
    page.evaluate(UNFOLD)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_printing_unfolds_everything_and_folds_it_again(page):
    folded = "[...document.querySelectorAll('details:not([open])')].map((fold) => fold.className)"
    before = page.evaluate(folded)
    page.evaluate(f"addEventListener('beforeprint', () => {{ window.printed = {folded}; }})")
    assert page.pdf().startswith(b"%PDF")
    assert page.evaluate("printed") == []
    assert page.evaluate(folded) == before and "more" in before
    page.evaluate(UNFOLD)
    page.emulate_media(media="print")
    printed = page.locator("main").inner_text()
    assert "Left out of print: a viewer" in printed and "The whole table: analyses/w/effects.tsv" in printed
    assert page.locator("table:visible").count() == page.locator("table").count() > 5
    # Headings are repeated on each page only if they are plain text.
    assert page.locator("th button").first.evaluate("(name) => getComputedStyle(name).display") == "contents"


def test_the_controls_work_from_the_keyboard(page, results):
    windows = page.locator("#analysis-1")
    for fold in ("More on w", "edge_variability.tsv"):
        windows.locator("summary", has_text=fold).press("Enter")
    table = windows.locator("table:visible")
    column = table.locator("th").all_inner_texts().index("z") + 1
    for descending in (False, True):
        table.locator(f"th:nth-child({column}) button").press("Enter")
        values = [float(text) for text in table.locator(f"td:nth-child({column})").all_inner_texts()]
        assert len(values) == 10 and values == sorted(values, reverse=descending)

    before = windows.locator("canvas").evaluate("(canvas) => canvas.toDataURL()")
    windows.locator("input").press("ArrowRight")
    assert windows.locator("output").inner_text().startswith("Frame 6 · 12 s · state ")
    assert windows.locator("canvas").evaluate("(canvas) => canvas.toDataURL()") != before
    windows.locator("canvas").press("ArrowRight")
    expected = pd.read_csv(results.parent / "data/sub-01_rest.tsv", sep="\t")[1:11].corr().iloc[0, 2]
    names, _, shown = windows.locator(".pointed").text_content().rpartition(": ")
    assert (names, float(shown)) == (f"{MARKUP} and C", pytest.approx(expected, abs=0.01))


def test_the_slider_takes_its_scale_from_the_values(page):
    page.evaluate(UNFOLD)
    loud = page.locator("#analysis-2")
    loud.locator("input").press("End")
    loud.locator("canvas").hover(position={"x": 130, "y": 5})
    assert loud.locator(".pointed").text_content().endswith("and B: 200")
    assert loud.locator(".scale span").last.inner_text() == "+290"


def test_a_tap_pins_a_cell_through_a_change_of_run(browser, results):
    page = browser.new_page(has_touch=True)
    page.goto((results / "report.html").as_uri())
    page.evaluate(UNFOLD)
    windows = page.locator("#analysis-1")
    windows.locator("canvas").tap(position={"x": 400, "y": 130})
    windows.locator("canvas").hover(position={"x": 5, "y": 5})
    windows.locator("select").select_option("sub-03_task-rest")
    expected = pd.read_csv(results.parent / "data/sub-03_rest.tsv", sep="\t")[:10].corr().loc["B", "E"]
    names, _, shown = windows.locator(".pointed").text_content().rpartition(": ")
    assert (names, float(shown)) == ("B and E", pytest.approx(expected, abs=0.01))
    assert windows.locator(".mark.pinned").is_visible()
    page.close()


def test_a_few_extreme_values_do_not_set_the_viewers_scale():
    sizes = np.abs(np.random.default_rng(0).normal(size=10_000))
    limit, values = _scale(np.append(sizes, 100))
    assert limit == pytest.approx(2.33, abs=0.1)
    assert len(values) == 255 and values[-1] == pytest.approx(100) and (np.diff(values) > 0).all()
    products = sizes * sizes[::-1]
    assert np.median(products) / _scale(products)[0] == pytest.approx(0.25)


def test_many_large_figures_share_a_fixed_room(tmp_path, monkeypatch):
    monkeypatch.setattr("fluxconn.report.figures._MOST_BYTES", 300_000)
    (tmp_path / "figures").mkdir()
    for number in range(4):
        noise = np.random.default_rng(number).integers(0, 255, (300, 1200, 3), dtype=np.uint8)
        Image.fromarray(noise).save(tmp_path / f"figures/{number}.png", compress_level=0)
    embed(views := figure_views(tmp_path, ".", dict.fromkeys("0123", "")))
    assert 100_000 < sum(len(base64.b64decode(view.source.partition(",")[2])) for view in views) <= 300_000


def test_the_viewer_names_the_time_and_condition_of_each_frame(tmp_path):
    (tmp_path / "loud.py").write_text(PLUGIN)
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n2\t2\tfaces\n60\t20\thouses\n")
    run_here(
        write_study(
            tmp_path, {"a": {"method": "loud"}}, 2, input={"events": "events.tsv"}, plugins=["loud.py"]
        )
    )
    study = fluxconn.load(tmp_path / "results")
    runs = viewer_data(study, study["a"], 1)["runs"]
    assert [run["name"] for run in runs] == ["sub-01_task-rest", "sub-02_task-rest"]
    assert runs[0]["steps"] == ["Frame 0 · 0 s", "Frame 1 · 2 s · faces", "Frame 2 · 4 s"]


def test_a_study_of_many_runs_shows_its_exclusions_and_offers_the_whole_of_each_cut_table(browser, tmp_path):
    analysis = {"method": "group_test", "covariates": ["sex"], "permutations": 99, "export": False}
    run_here(write_study(tmp_path, {"a": analysis}, 110, include={"early": "score <= 104"}))
    page = browser.new_page(viewport={"width": 1280, "height": 800})
    page.goto(Path(shutil.copy(tmp_path / "results/report.html", tmp_path)).as_uri())
    assert "104 participants of 110 found" in page.locator("header p").inner_text()
    assert "52 and 52 participants" in page.locator(".headline").inner_text()
    page.evaluate(UNFOLD)
    text = page.locator("main").inner_text()
    assert "6 runs excluded" in text and "These are the first 100 of 110 rows" in text
    assert (
        'we excluded 6 participants by the criterion "early" (which required that score was at most 104)'
        in text
    )
    assert "For these methods, see" not in text
    with page.expect_download() as download:
        page.locator('[data-file="runs.tsv"]').last.click()
    runs = pd.read_csv(download.value.path(), sep="\t")
    assert len(runs) == 110 and list(runs.query("reason == 'early'")["subject"]) == list(range(105, 111))
    page.close()
