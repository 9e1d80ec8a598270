"""The page's bench and its list of jobs, in each browser. Measurements come by a real drag and drop."""

import csv
import re
import shutil
import time
from datetime import datetime

import pytest
from bench import BuiltPart
from browsing import BROWSERS, EACH_BROWSER, drop, opened, served
from playwright.sync_api import expect
from stored import stored_design

import cavitas
from cavitas.core.networks import make_network
from cavitas.web.job_folder import job_folder
from cavitas.web.jobs import Jobs
from cavitas.web.server import serving

A_JOB_S = 120
SHEET = """
[requirements]
passband_ghz = [9.9, 10.1]
return_loss_db = 20
stopbands = [{ range_ghz = [7.5, 8.5], rejection_db = 40 }]
[waveguide]
size = "WR90"
"""
FILTER, NARROW = 1, 2

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def designs(tmp_path_factory):
    """A folder with two jobs: a filter that the queue designs, and a stored one that has screws."""
    jobs = Jobs(tmp_path_factory.mktemp("bench"))
    task = {"kind": "design", "name": "filter", "note": "", "source": "a.toml", "verify": False}
    job = jobs.add(task, lambda job: job.spec.write_text(SHEET))
    deadline = time.monotonic() + A_JOB_S
    while jobs.state(job)["status"] == "running" and time.monotonic() < deadline:
        time.sleep(0.2)
    jobs.close()
    assert jobs.state(job)["status"] == "met"
    narrow = job_folder(jobs.home, NARROW)
    narrow.write("task", {**task, "name": "narrow", "made": datetime(2024, 3, 4, 5, 6).timestamp()})
    stored_design("filter_narrow_band", narrow.result)
    shutil.copy(job.result / "report.html", narrow.result)  # The archive has no page of its own.
    return jobs.home


@pytest.fixture
def home(designs, tmp_path):
    return shutil.copytree(designs, tmp_path / "designs")


@pytest.fixture(scope="module", params=EACH_BROWSER)
def browser(request):
    with BROWSERS[request.param]() as browser:
        yield browser


@pytest.fixture
def page(browser, home):
    with served(home) as (_, address), opened(browser, address) as page:
        yield page


def show(page, number):
    page.locator(f"nav a[href='#{number}']").click()
    expect(page.locator("nav a[aria-current]")).to_contain_text(f"Job {number},")
    expect(page.locator("#outcome")).to_be_visible()


def measure(page, path, network, title):
    """Drop a measurement, wait for the job with this title to end, and return its number."""
    cavitas.save_network(network, path)
    drop(page, path)
    expect(page.locator("#job h2")).to_have_text(title)
    expect(page.locator("#outcome")).to_contain_text("measured part", timeout=1000 * A_JOB_S)
    return int(page.evaluate("location.hash")[1:])


def test_pass_band_sweep_with_a_foreign_name_gets_its_shift_and_cause(page, home, tmp_path):
    result = job_folder(home, FILTER).result
    response = cavitas.load_response(result, cavitas.load_part(result))
    high = make_network(response.f / 1e9 + 0.008, response.s)["9.89-10.11GHz"]
    show(page, FILTER)
    page.get_by_label("Serial number").fill("<b>7")
    number = measure(page, tmp_path / "滤波器 №1.s2p", high, "filter: Unit <b>7: 滤波器 _1.s2p")
    words = page.locator("#outcome").inner_text()
    assert float(re.search(r"([\d.]+) MHz high", words)[1]) == pytest.approx(8, abs=0.5)
    assert "rejection from 7.5 to 8.5 GHz (7.5 GHz is outside the sweep" in words
    assert "Likely cause: all resonators have moved alike" in words
    assert job_folder(home, number).read("result/report")["serial"] == "<b>7"


@pytest.mark.slow
def test_units_keep_their_own_rounds(page, home, tmp_path):
    result = job_folder(home, NARROW).result
    good = cavitas.load_response(result, part := cavitas.load_part(result))
    detuned = BuiltPart(part, 0, 0, errors_mm={"cavity_2_length": 0.04}).measure()
    serial, next_round = page.get_by_label("Serial number"), page.locator("#next-round")
    show(page, NARROW)
    expect(next_round).to_have_text("A new unit: round 1.")
    serial.fill("A7")
    first = measure(page, tmp_path / "a.s2p", detuned, "narrow: Unit A7, round 1: a.s2p")
    expect(next_round).to_have_text("Round 2 of this unit.")
    measure(page, tmp_path / "b.s2p", good, "narrow: Unit A7, round 2: b.s2p")
    # That unit is done, so the next file is taken for another unit's.
    other = measure(page, tmp_path / "c.s2p", good, "narrow: Unit 2, round 1: c.s2p")
    serial.fill("a7")
    expect(next_round).to_have_text("Round 3 of this unit.")
    page.get_by_label("the last round's turns were made").uncheck()
    expect(next_round).to_have_text("Round 2 of this unit again.")
    again = measure(page, tmp_path / "d.s2p", good, "narrow: Unit A7, round 2: d.s2p")
    first, other, again = (job_folder(home, n).read("result/report") for n in (first, other, again))
    assert (other["number"], again["number"]) == (1, 2)
    assert again["depths_mm"] == first["depths_mm"] != other["depths_mm"]
    listed = page.locator("nav .measurement").all_inner_texts()
    assert [re.search(r"(\w)\.s2p", line)[1] for line in listed] == ["a", "b", "d", "c"]


def test_overlay_has_the_stop_band(page):
    page.get_by_label("Overlay filter").check()
    page.get_by_text("Overlay the ticked").click()
    panel = page.locator("#overlay .panel").first
    expect(panel).to_be_visible()
    frame = panel.locator("> svg").bounding_box()
    page.mouse.move(frame["x"] + 0.15 * frame["width"], frame["y"] + 0.5 * frame["height"])
    read = panel.locator(".readout").inner_text()
    at, level = map(float, re.search(r"([\d.]+) GHz.*?S21: (-[\d.]+) dB", read, re.S).groups())
    assert 7.5 < at < 8.5 and level < -40


def test_jobs_have_numbers_and_dates_and_are_deleted_once_confirmed(page, home):
    expect(page.locator("nav a[href='#2']")).to_contain_text("Job 2, 2024-03-04 05:06")
    page.get_by_label("Overlay filter").check()
    show(page, FILTER)
    page.once("dialog", lambda dialog: dialog.dismiss())
    page.get_by_role("button", name="Delete").click()
    page.wait_for_timeout(300)
    assert job_folder(home, FILTER).is_written
    page.once("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.locator("nav .listed")).to_have_count(1)
    expect(page.locator("#sheet")).to_be_visible()
    expect(page.locator("#to-overlay")).to_be_hidden()
    assert [path.name for path in home.iterdir() if path.is_dir()] == ["0002"]


@pytest.mark.slow
def test_banner_goes_when_the_server_is_back(browser, home):
    """This page may log errors, as each request that fails does."""
    page = browser.new_page()
    with serving(home, 0) as (address, _):
        page.goto(address)
        expect(page.locator("nav .listed")).to_have_count(2)
    expect(page.locator("#trouble")).to_contain_text("The server does not answer")
    with serving(home, int(re.search(r":(\d+)/", address)[1])):
        expect(page.locator("#trouble")).to_be_hidden()
        page.close()


_READ_SIZES = """() => [...document.querySelectorAll(".sizes td")].map((cell) => {
  const box = cell.getBoundingClientRect(), table = cell.closest("table");
  const headers = [...table.querySelectorAll("th")].map((th) => [th.textContent, th.getBoundingClientRect()]);
  const [row] = headers.find(([, at]) => Math.abs(at.top - box.top) < 1);
  const [column] = headers.find(([, at]) => Math.abs(at.left - box.left) < 1);
  return [row, column, cell.textContent, box.right <= innerWidth];
})"""


def test_each_dimension_stands_in_line_with_its_names_at_the_width_of_a_sheet(browser, designs):
    result = job_folder(designs, FILTER).result
    with (result / "dimensions.csv").open() as file:
        wanted = {row["name"]: row["value_mm"] for row in csv.DictReader(file)}
    with opened(browser, (result / "report.html").as_uri()) as page:
        page.set_viewport_size({"width": 700, "height": 900})
        cells = page.evaluate(_READ_SIZES)
    assert all(fits and column.endswith(", mm") for _, column, _, fits in cells)
    read = {f"{row}_{column[:-4]}".removesuffix("_size"): text for row, column, text, _ in cells}
    assert read == wanted
