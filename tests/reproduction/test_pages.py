"""`qecd reproduce`, its page and the manual's, the last two in a browser with no network."""

import json
import re
import shutil

import dense
import numpy as np
import pytest
from commands import qecd_
from matplotlib.image import imread
from paths import ROOT

from qecd.reproduction.page import START, explorer_data

MANUAL = ROOT / "docs/_build/html"
BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
PANELS = ("classical", "statistical", "rkhs", "matrices", "computer", "estimate")


@pytest.fixture(scope="module")
def reproduction(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "new" / "figures"
    return folder, qecd_(f"reproduce --out {folder}").stdout


@pytest.mark.slow
def test_reproduce(reproduction):
    folder, text = reproduction
    rows = [
        line.split()[-6:] for line in text.splitlines() if line.startswith(("circle", "2-torus"))
    ]
    for row, n, limit in zip(rows, (3, 7, 8), (0.41770729, 0.03119568, 0.32861733), strict=True):
        assert (row[0], row[2]) == (str(n), f"{limit:.4f}")
        assert float(row[1]) == pytest.approx(limit, abs=5 * float(row[5]))
    beside_the_papers = [
        re.split(" {2,}", line)[-2:] for line in text.splitlines() if re.search("α2|-1/2", line)
    ]
    assert len(beside_the_papers) == 16 + 3
    assert all(ours == theirs for ours, theirs in beside_the_papers)
    assert re.search(r"hadamard +2( +\d+){3} +30\n", text)

    names = [
        "butterfly.png",
        *(f"figure-{k}.png" for k in range(1, 10)),
        "index.html",
        "readouts.png",
    ]
    assert sorted(path.name for path in folder.iterdir()) == names
    assert all(imread(path).std() > 0.05 for path in folder.glob("*.png"))


def test_the_explorers_numbers():
    data, i = json.loads(json.dumps(explorer_data())), 13
    angle = (START + 2 * np.pi * data["times"][i]) % (2 * np.pi)
    assert (data["angle"][i], data["mass"][i]) == pytest.approx((angle, angle), abs=1e-4)
    j = np.array(data["indices"])
    feature = (
        dense.weights(j[:, None]) * np.cos(j * angle) * (j != 0) / dense.kappa(0.25, 0.25) ** 0.5
    )
    assert data["feature"][i] == pytest.approx(feature, abs=1e-6)
    for n, size in data["sizes"].items():
        probabilities = dense.probabilities([int(n)], angle)
        assert size["vector"][i] == pytest.approx(
            dense.feature_vector([int(n)], angle).real, abs=1e-4
        )
        assert size["probabilities"][i] == pytest.approx(probabilities, abs=1e-4)
        assert size["estimate"][i] == pytest.approx(probabilities @ np.sin(size["grid"]), abs=0.005)


@pytest.fixture
def open_page():
    """Open a file, and afterwards fail if the page logged an error or asked the network."""
    if BROWSER is None:
        pytest.skip("There is no Chromium.")
    from playwright.sync_api import sync_playwright

    problems = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=BROWSER, args=QUIET)
        page = browser.new_context(offline=True).new_page()
        page.on(
            "console", lambda message: message.type == "error" and problems.append(message.text)
        )
        page.on("pageerror", problems.append)
        page.on("requestfailed", lambda request: problems.append(request.url))
        page.on(
            "request",
            lambda request: request.url.startswith("http") and problems.append(request.url),
        )
        yield lambda path: page.goto(path.as_uri()) and page
        browser.close()
    assert problems == []


@pytest.mark.slow
def test_the_explorer_follows_the_time_and_the_qubits(open_page, reproduction):
    page = open_page(reproduction[0] / "index.html")

    def drawings():
        return [page.inner_html(f"#{name}") for name in PANELS]

    first = drawings()
    page.locator("#time").fill("47")
    later = drawings()
    assert all(before != after for before, after in zip(first, later, strict=True))
    assert page.inner_text("#time-shown") == "0.94"
    assert f"sin θ = {np.sin(2.5 + 1.88 * np.pi):.4f}" in page.inner_text("#numbers")

    page.select_option("#qubits", "7")
    changed = [before != after for before, after in zip(later, drawings(), strict=True)]
    assert changed == [False] * 3 + [True] * 3
    assert page.locator("#computer .data").count() == 128

    for kind in ("formula", "picture"):
        widths = page.eval_on_selector_all(f"img.{kind}", "all => all.map(i => i.naturalWidth)")
        assert len(widths) == 11
        assert min(widths) > 50
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.slow
@pytest.mark.skipif(not MANUAL.is_dir(), reason="Build the manual first, with scripts/docs.")
@pytest.mark.parametrize(
    "name", ["explanation/readouts", "tutorials/2-five-levels", "reference/api"]
)
def test_the_manual_renders_its_formulas_offline(open_page, name):
    page = open_page(MANUAL / f"{name}.html")
    page.wait_for_selector("mjx-container")
    page.wait_for_function(
        "[...document.querySelectorAll('.math')].every(m => m.querySelector('mjx-container'))"
    )
    assert page.locator("mjx-merror").count() == 0
    if "tutorials" in name:
        solution = page.locator("details").first
        assert not solution.locator("img").is_visible()
        solution.locator("summary").click()
        assert solution.locator("img").is_visible()
