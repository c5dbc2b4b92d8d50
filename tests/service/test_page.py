import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import distwri
from tests.inversion.test_unknowns import ring_job
from tests.processes import TOKEN
from tests.support import PATIENCE_SECONDS, endless_job, require, small_job, with_settings

NAME = "<img src=x onerror=\"document.title='broken'\"> & <b>line 7</b>"
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture
def page():
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(browser_path, "Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=QUIET)
        expect.set_options(timeout=1000 * PATIENCE_SECONDS)
        page = browser.new_page(viewport={"width": 1150, "height": 900})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        yield page
        browser.close()


def test_a_user_signs_in_follows_a_job_and_cancels_it(tmp_path, processes, page):
    service, requested, errors = processes.service("--workers", 1), [], []
    short = service.client.submit(small_job(), name="short")
    verdict = service.client.result(short, tmp_path / "short").verdict
    lossy = service.client.submit(with_settings(ring_job(), iterations=3), name="lossy")
    assert service.client.result(lossy, tmp_path / "lossy").quality.min() < 200
    job_id = service.client.submit(endless_job(), name=NAME)
    page.on("request", lambda request: requested.append(request.url))
    page.on("pageerror", errors.append)

    page.goto(service.url)
    for token in ("wrong", TOKEN):
        expect(page.locator("main")).to_be_hidden()
        page.get_by_label("token").fill(token)
        page.get_by_role("button", name="Open").click()
        if token == "wrong":
            expect(page.get_by_role("alert")).to_have_text("That token is wrong.")
    row = page.locator("#jobs tr", has_text=job_id)
    expect(row).to_contain_text(NAME)
    expect(page.locator("#title")).to_have_text(NAME)
    expect(page.locator("#workers tr")).to_contain_text(["running"])

    expect(page.locator("#convergence")).to_be_visible()
    drawn = page.locator("#convergence").get_attribute("data-path")
    expect(page.locator("#convergence")).not_to_have_attribute("data-path", drawn)
    expect(page.locator("#model")).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator("#shown")).to_have_text(re.compile(r"of \d\d"))
    expect(page.locator("#verdict")).to_be_hidden()
    page.screenshot(path=tmp_path / "running.png", full_page=True)

    page.locator("#iteration").fill("1")
    expect(page.locator("#model")).to_have_attribute(
        "data-path", f"jobs/{job_id}/model.png?iteration=1"
    )
    row.get_by_role("button", name="Cancel").click()
    expect(row.get_by_role("button", name="Resume")).to_be_visible()
    assert service.client.status(job_id).state == "cancelled"

    page.reload()
    page.locator("#jobs tr", has_text="short").click()
    expect(page.locator("#shown")).to_have_text("6 of 6")
    expect(page.locator("#jobs tr", has_text=short)).to_contain_text(f"done: {verdict['grade']}")
    expect(page.locator("#grade")).to_have_text(f"Verdict: {verdict['grade']}")
    expect(page.locator("#reasons li")).to_have_text(verdict["reasons"])
    expect(page.locator("#verdict")).to_be_visible()
    expect(page.locator("#model")).to_be_visible()
    expect(page.get_by_label("Show")).to_be_hidden()
    page.screenshot(path=tmp_path / "done.png", full_page=True)

    page.locator("#jobs tr", has_text="lossy").click()
    page.get_by_label("Show").select_option("quality")
    expect(page.locator("#model")).to_have_attribute(
        "data-path", f"jobs/{lossy}/model.png?iteration=3&variable=quality"
    )
    page.screenshot(path=tmp_path / "quality.png", full_page=True)
    assert (page.title(), errors) == ("distwri", [])
    assert all(url.removeprefix("blob:").startswith(service.url) for url in requested)


def test_a_cube_is_shown_in_slices(tmp_path, processes, page):
    places = [(25, y, x) for y in (50, 200, 350) for x in (50, 250, 450)]
    physics, uniform = distwri.Physics(absorbing_cells=3), np.full((7, 9, 11), 2000.0)
    truth = uniform.copy()
    truth[1:4, 3:6, 4:8] = 2200
    geometry = distwri.Survey([5.0], places[::2], places)
    survey = distwri.simulate(distwri.Job(distwri.Model(truth, 50), geometry, physics))
    job = distwri.Job(distwri.Model(uniform, 50), survey, physics, distwri.Inversion(iterations=2))
    service = processes.service("--workers", 0)
    run = service.client.result(job_id := service.client.submit(job), tmp_path / "run")

    page.goto(service.url)
    page.get_by_label("token").fill(TOKEN)
    page.get_by_role("button", name="Open").click()
    last = f"jobs/{job_id}/model.png?iteration={run.rows - 1}"
    expect(page.locator("#model")).to_have_attribute("data-path", last)
    expect(page.locator("#model")).not_to_have_js_property("naturalWidth", 0)
    expect(page.locator("#grade")).to_have_text(f"Verdict: {run.verdict['grade']}")
    page.screenshot(path=tmp_path / "cube.png", full_page=True)
