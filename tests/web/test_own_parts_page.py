"""A user's own shapes, solids and filters, and stepped guides, in the page."""

import re
import zipfile

import pytest
import tomli_w
from browsing import chromium, drop, fill, opened, served
from own_parts import ends, guide_solid, ports, solid_spec
from playwright.sync_api import expect

A_JOB_MS = 120_000

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with served(tmp_path_factory.mktemp("page") / "designs") as (_, address), chromium() as browser:
        yield browser, address


@pytest.fixture
def page(site):
    with opened(*site) as page:
        expect(page.locator("#outlook")).not_to_be_empty()
        yield page


def run(page, button, outcome):
    page.get_by_role("button", name=button, exact=True).click()
    expect(page.locator("#outcome")).to_contain_text(outcome, timeout=A_JOB_MS)


@pytest.mark.slow
def test_shapes_are_shown_as_they_are_typed_and_then_designed(page):
    fill(page, {"start": "example own_tee"})
    expect(page.locator("#facts")).to_contain_text("5 shapes and 4 parameters")
    expect(page.locator("#preview img")).to_be_visible()
    text = page.locator("#toml").input_value()
    for old, new, cause in (
        ('"post"]', '"post*post"]', "is not linear"),
        ("[0, 75]", "[0, 70]", "port 1, at x = 0, y = 70 mm, is not on"),
        ('"S11"', '"S41"', "no S41"),
    ):
        fill(page, {"toml": text.replace(old, new)})
        expect(page.locator("#outlook")).to_contain_text(cause)
        expect(page.locator("#design")).to_be_disabled()
    fill(page, {"toml": text})
    run(page, "Design", "Spec met")
    expect(page.locator("#bench")).to_be_visible()


@pytest.mark.slow
def test_a_solid_comes_with_its_file_which_outlasts_a_reload(openems, page, tmp_path):
    iris = guide_solid(-15, -1) + guide_solid(-1, 1, 11) + guide_solid(1, 15)
    solid_spec(tmp_path, iris, ends(-15, 15))
    limits = [{"s": "S21", "range_ghz": [11, 12], "min_db": -1}]
    tables = {"geometry": {"solid": "cad/air.step", "ports": ports(*ends(-15, 15))}}
    (tmp_path / "iris.toml").write_text(
        tomli_w.dumps({**tables, "requirements": {"limits": limits}})
    )
    drop(page, tmp_path / "iris.toml")
    expect(page.locator("#outlook")).to_contain_text("drop air.step here")
    drop(page, tmp_path / "air.step")
    expect(page.locator("#facts")).to_contain_text("1 solid")
    page.reload()
    expect(page.locator("#preview img")).to_be_visible()
    expect(page.locator("#design")).to_be_disabled()
    page.check("#verify")
    run(page, "Simulate", "Spec missed")
    expect(page.locator("#outcome")).to_contain_text(re.compile(r"openEMS differs by up to 0\.00"))
    expect(page.locator("#bench")).to_have_count(0)
    with page.expect_download() as download:
        page.get_by_text("Download the files").click()
    with zipfile.ZipFile(download.value.path()) as archive:
        assert {"air.step", "spec.toml", "response.s2p", "field.png"} <= {*archive.namelist()}
        assert str(tmp_path.parent) not in archive.read("report.html").decode()
    page.evaluate("sessionStorage.clear()")
    page.reload()
    page.get_by_role("button", name="Edit a copy").click()
    expect(page.locator("#outlook")).to_contain_text("Simulate solves it.")


def test_an_existing_filter_is_in_the_form(page):
    fill(page, {"start": "example existing_filter"})
    expect(page.locator("#facts")).to_contain_text("a filter of order 4")
    expect(page.locator("#design")).to_be_disabled()
    sheet = {"passband_ghz": "10.5", "passband_ghz-to": "10.7", "return_loss_db": "20"}
    fill(page, {f"requirements.{key}": text for key, text in sheet.items()})
    expect(page.locator("#design")).to_be_enabled()
    expect(page.locator("#toml")).to_have_value(re.compile(r"\[14.29, 15.73, 15.73, 14.29\]"))
    run(page, "Simulate", "Spec missed")


@pytest.mark.slow
def test_a_transformer_gets_its_second_port_in_the_form(page):
    fill(page, {"start": "example transformer"})
    expect(page.locator("#facts")).to_contain_text("quarter-wave transformer")
    expect(page.locator("#preview img")).to_be_visible()
    page.get_by_role("button", name="Remove ports 1").click()
    expect(page.locator("#outlook")).to_contain_text("needs a second size")
    page.get_by_role("button", name="Add to ports").click()
    fill(page, {"ports.0.number": "2", "ports.0.size": "wr-75"})
    expect(page.locator("#toml")).to_have_value(re.compile(r'ports\]\]\nnumber = 2\nsize = "WR75"'))
    run(page, "Design", "Spec met")


def test_the_combiners_open_in_the_form(page):
    fill(page, {"start": "example hybrid_ku"})
    expect(page.locator("#preview img")).to_be_visible()
    expect(page.locator("#design")).to_be_enabled()
    fill(page, {"topology.kind": "butler"})
    expect(page.locator("#facts")).to_contain_text("20")
    fill(page, {"topology.kind": "divider"})
    fill(page, {"topology.levels_db": "3, 0, 1", "requirements.average_power_w": "50"})
    expect(page.locator("#toml")).to_have_value(re.compile(r"levels_db = \[3(\.0)?, 0(\.0)?, 1"))
    expect(page.locator("#design")).to_be_enabled()


def test_a_box_and_the_places_of_ports_are_kept_by_the_form(page):
    fill(page, {"start": "example radio_diplexer"})
    expect(page.locator('[id="requirements.max_size_mm"]')).to_have_value("110, 50, 20")
    fill(page, {"requirements.max_size_mm": "120, 60, 25", "ports.1.face": "lid"})
    expect(page.locator("#toml")).to_have_value(re.compile(r"max_size_mm = \[120, 60, 25\]"))
    expect(page.locator("#toml")).to_have_value(re.compile(r'face = "lid"\nat_mm = \['))
    expect(page.locator("#design")).to_be_enabled()
