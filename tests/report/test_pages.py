"""The pages that the commands write, opened in a real browser."""

import base64
import os
import shlex
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from typer.testing import CliRunner

import jaxregime as jr
from jaxregime.cli.app import app

pytestmark = pytest.mark.slow

NAMES = ["<b>$x$ & 50%</b>", "=1+1"]
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]
OPTIONS = {
    "risk": ["--model", "riskmetrics", "--horizon", "4"],
    "analyze": ["--short-sales", "--risk-free", "0.01"],
    "backtest": ["--start", "2017-01-01", "--cost", "0.002"],
}


@pytest.fixture(scope="module")
def folder(returns, tmp_path_factory):
    """Holds the prices, and a subfolder of each command's output."""
    folder = tmp_path_factory.mktemp("my reports")
    start = pd.DataFrame(0.0, [returns.index[0] - pd.Timedelta(weeks=1)], returns.columns)
    prices = np.exp(pd.concat([start, returns]).cumsum()).set_axis(NAMES, axis=1)
    prices.to_csv(folder / "prices.csv", index_label="date")
    for command in OPTIONS:
        result = CliRunner().invoke(app, arguments(command, folder), catch_exceptions=False)
        assert result.exit_code == 0, result.output
    return folder


def arguments(command, folder):
    return [command, str(folder / "prices.csv"), *OPTIONS[command], "--out", str(folder / command)]


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


def visit(browser, path, width=1200):
    """The tab, and whatever it logged or fetched."""
    tab, events = browser.new_page(viewport={"width": width, "height": 800}), []
    for kind in ("console", "pageerror"):
        tab.on(kind, lambda event: events.append(str(event)))
    tab.on("request", lambda request: events.append(request.url))
    tab.goto(path.as_uri())
    return tab, [event for event in events if not event.startswith(("data:", path.as_uri()))]


@pytest.mark.parametrize("width", [360, 1200])
@pytest.mark.parametrize("command", OPTIONS)
def test_a_page_fits_its_screen_with_no_error_and_no_request(browser, folder, command, width):
    tab, events = visit(browser, folder / command / "report.html", width)
    assert events == []
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    scales = tab.evaluate("[...document.images].map(image => image.width / image.naturalWidth)")
    assert len(scales) >= 3
    assert all(0.85 < scale < 1.3 for scale in scales)  # so that the charts' text can be read


def test_a_page_follows_a_dark_screen_but_prints_light(browser, folder):
    tab, papers = visit(browser, folder / "risk" / "report.html")[0], []
    for media, scheme in [("screen", "light"), ("screen", "dark"), ("print", "dark")]:
        tab.emulate_media(media=media, color_scheme=scheme)
        papers.append(tab.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert papers == ["rgb(255, 255, 255)", "rgb(20, 20, 20)", "rgb(255, 255, 255)"]


def test_the_watch_on_the_browser_sees_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text('<img src="missing.png"><script>oops()</script>')
    events = " ".join(visit(browser, tmp_path / "bad.html")[1])
    assert "missing.png" in events
    assert "oops" in events


@pytest.mark.parametrize("command", OPTIONS)
def test_a_page_lists_its_files_and_the_command_that_made_it(browser, folder, command):
    tab, _ = visit(browser, folder / command / "report.html")
    order = tab.evaluate("[...document.querySelectorAll('section')].map(section => section.id)")
    assert order == ["findings", "evidence", "data", "repeat"]
    assert tab.inner_text("header strong") == "prices.csv"
    files = {path.name for path in (folder / command).iterdir()}
    assert {"report.html", *tab.locator("dt").all_inner_texts()} == files
    repeated = shlex.split(tab.inner_text("#command"))
    assert sorted(repeated) == sorted(["jaxregime", *arguments(command, folder), "--seed", "0"])


def test_the_risk_on_the_page_is_the_saved_fits(browser, folder):
    forecast = jr.load(folder / "analyze" / "fit.npz").forecast()
    weights = pd.read_csv(folder / "analyze" / "weights.csv")["weights"].to_numpy()
    text = visit(browser, folder / "analyze" / "report.html")[0].inner_text("#findings")
    assert f"loses over {forecast.value_at_risk([0.5, 0.5]):.1%} in the next week" in text
    assert f"weights those are {forecast.value_at_risk(weights):.1%} and" in text


def test_names_stay_text_on_the_page_in_its_charts_and_in_the_tables(browser, folder):
    tab, _ = visit(browser, folder / "analyze" / "report.html")
    assert set(NAMES) <= set(tab.locator("th").all_inner_texts())
    assert tab.locator("b").count() == 0
    chart = base64.b64decode(tab.get_attribute("img", "src").split(",")[1])
    assert set(NAMES) <= {t.text for t in ElementTree.fromstring(chart).findall(".//{*}text")}

    inert = [NAMES[0], "'=1+1"]
    assert list(pd.read_csv(folder / "analyze" / "weights.csv")["asset"]) == inert
    assert list(pd.read_csv(folder / "backtest" / "weights.csv").columns[2:]) == inert
    assert list(jr.load(folder / "analyze" / "fit.npz").returns.columns) == NAMES


def test_the_backtests_tables_are_the_saved_results(folder):
    result = jr.load(folder / "backtest" / "backtest.npz")
    for name, table in (("returns", result.returns), ("measures", result.measures())):
        np.testing.assert_allclose(
            pd.read_csv(folder / "backtest" / f"{name}.csv", index_col=0), table
        )
