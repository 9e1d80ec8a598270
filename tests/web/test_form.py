"""The form never loses or changes what was given, in Chromium and in Firefox."""

import re
import tomllib
from contextlib import contextmanager

import pytest
from browsing import BROWSERS, EACH_BROWSER, FILTER, downloaded, drop, fill, opened, served
from playwright.sync_api import expect

FOUR_PORT = """\
[requirements]
passband_ghz = [10.9, 11.1]
return_loss_db = 20
isolation_db = 25

[topology]
kind = "four-port"
split_db = 4.0

[waveguide]
size = "WR75"
"""

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with served(tmp_path_factory.mktemp("form") / "designs") as (_, address):
        yield address


@pytest.fixture(scope="module", params=EACH_BROWSER)
def tab(request, address):
    """The tests share it, since a new one takes Firefox seconds."""
    with BROWSERS[request.param]() as browser, opened(browser, address) as page:
        yield page


@pytest.fixture
def page(tab, address):
    expect(tab.locator("#outlook")).not_to_be_empty()
    tab.evaluate("() => { editor.keep = () => {}; sessionStorage.clear(); }")
    tab.goto("about:blank")
    tab.goto(address)
    expect(tab.locator("#outlook")).to_contain_text("Give the pass band")
    return tab


def at(page, name):
    return page.locator(f"[id='{name}']")


def spec_of(page):
    """The tables, once the server has answered the last edit."""
    page.wait_for_function("() => editor.isCurrent")
    return tomllib.loads(page.locator("#toml").input_value())


def show(page, *tables):
    for name in tables:
        summary = page.locator("summary", has_text=name)
        if not summary.evaluate("node => node.parentNode.open"):
            summary.click()


def open_spec(page, folder, text, name="given"):
    (path := folder / f"{name}.toml").write_text(text)
    drop(page, path)
    expect(page.locator("#name")).to_have_value(name)
    page.wait_for_function("() => editor.isCurrent")


@contextmanager
def slow_server(page):
    """The page's requests go out only when the block ends."""
    page.evaluate("""() => {
      const send = fetch, held = new Promise((release) => { window.release = release; });
      window.fetch = async (...given) => { await held; return send(...given); };
    }""")
    yield
    page.evaluate("() => release()")


def test_dropped_spec_keeps_its_keys_however_its_kind_is_spelt(page, tmp_path):
    page.evaluate("() => addEventListener('drop', (event) => { window.real = event.isTrusted; })")
    open_spec(page, tmp_path, FOUR_PORT)
    assert page.evaluate("() => real")
    fill(page, {"requirements.return_loss_db": "21"})
    assert spec_of(page) == tomllib.loads(FOUR_PORT.replace("= 20", "= 21").replace("r-p", "r_p"))

    # A key that does not apply is shown with its error, and is not dropped.
    text = FOUR_PORT.replace('"four-port"', '"Filter"\nsection = "folded"')
    open_spec(page, tmp_path, text, "other")
    fill(page, {"requirements.return_loss_db": "21"})
    assert spec_of(page) == tomllib.loads(text.replace("= 20", "= 21").replace("Filter", "filter"))
    expect(at(page, "fault-topology.split_db")).to_contain_text("not to filter")


def test_text_that_the_form_cannot_hold_stays_as_it_is(page, tmp_path):
    open_spec(page, tmp_path, text := FOUR_PORT.replace("= 20", "= 20 dB"))
    expect(page.locator("#outlook")).to_contain_text("Line 3, “return_loss_db = 20 dB”, cannot")
    assert page.locator("#form").evaluate("node => node.inert")
    page.reload()
    expect(page.locator("#toml")).to_have_value(text)


def test_values_are_understood_as_people_type_them(page):
    show(page, "Process")
    fill(
        page,
        {
            "requirements.passband_ghz": "11,2",
            "requirements.passband_ghz-to": "11350 MHz",
            "requirements.return_loss_db": "20 dB",
            "process.wanted_yield": "95",
        },
    )
    at(page, "waveguide.size").press_sequentially("wr-90")
    assert spec_of(page) == {
        "requirements": {"passband_ghz": [11.2, 11.35], "return_loss_db": 20},
        "waveguide": {"size": "WR90"},
        "process": {"wanted_yield": 0.95},
    }
    expect(page.locator("#design")).to_be_enabled()


def test_comma_in_a_list_gets_a_question(page):
    fill(page, FILTER | {"waveguide.coupling": "post", "waveguide.post_diameters_mm": "2,5"})
    expect(at(page, "fault-waveguide.post_diameters_mm")).to_contain_text("one number or two?")
    expect(page.locator("#design")).to_be_disabled()
    fill(page, {"waveguide.post_diameters_mm": "2,5; 3"})
    assert spec_of(page)["waveguide"]["post_diameters_mm"] == [2.5, 3]


def test_saved_file_has_the_last_edit(page):
    fill(page, FILTER)
    show(page, "As TOML")
    spec_of(page)

    def edit_and_save():
        with slow_server(page):
            fill(page, {"requirements.return_loss_db": "23"})
            page.locator("#save").click()

    saved = tomllib.loads(downloaded(page, edit_and_save).decode())
    assert saved["requirements"]["return_loss_db"] == 23


def test_edit_that_got_no_answer_is_sent_again(page):
    page.evaluate("() => { window.send = fetch; window.fetch = () => Promise.reject(); }")
    fill(page, FILTER)
    expect(page.locator("#trouble")).to_contain_text("The server does not answer")
    page.evaluate("() => { window.fetch = send.bind(window); actions.refresh(); }")
    assert spec_of(page)["waveguide"] == {"size": "WR90"}


def test_reload_keeps_all_that_was_given(page):
    given = {"name": "Rx 1", "note": "für Ada", "requirements.passband_ghz-to": "10,1"}
    fill(page, {"waveguide.size": "WR90", "rival-1": "SIW"} | given)
    page.locator("#verify").check()
    page.reload()
    for name, text in (given | {"rival-1": "SIW", "requirements.passband_ghz": ""}).items():
        expect(at(page, name)).to_have_value(text)
    expect(page.locator("#verify")).to_be_checked()
    fill(page, {"rival-1": "waveguide"})
    expect(at(page, "waveguide.size")).to_have_value("WR90")


def test_replaced_sheet_can_be_brought_back(page):
    fill(page, FILTER | {"name": "mine"})
    mine = spec_of(page)
    for start in ("example filter_posts", "kind multiplexer"):
        fill(page, {"start": start})
    fill(page, {"requirements.return_loss_db": "17"})
    second = spec_of(page)
    assert second["topology"] == {"kind": "multiplexer"}
    page.get_by_role("button", name="Bring it back").click()
    assert spec_of(page) == mine
    expect(page.locator("#name")).to_have_value("mine")
    page.get_by_role("button", name="Bring it back").click()
    assert spec_of(page) == second


def test_only_fields_that_apply_are_shown_and_reach_the_spec(page):
    show(page, "Process", "Topology")
    expect(at(page, "waveguide.plating_um")).to_be_hidden()
    posts = {"waveguide.coupling": "post", "waveguide.post_stock": "inch"}
    fill(page, FILTER | posts | {"waveguide.plating": "silver", "waveguide.plating_um": "5 µm"})
    milled = spec_of(page)
    plated = {"size": "WR90", "plating": "silver", "plating_um": 5}
    assert milled["waveguide"] == plated | {"coupling": "post", "post_stock": "inch"}

    ring = {"requirements.isolation_db": "25", "topology.feed": "top_wall"}
    fill(page, {"topology.kind": "four_port"} | ring)
    assert spec_of(page)["waveguide"] == plated
    expect(at(page, "waveguide.post_stock")).to_be_hidden()

    fill(page, {"rival-1": "SIW", "process.drill_tolerance_um": "25", "siw.foil": "rolled"})
    expect(at(page, "siw.permittivity_includes_foil")).to_be_hidden()
    fill(page, {"siw.permittivity": "3,55", "siw.permittivity_includes_foil": "yes"})
    board = spec_of(page)
    assert board["siw"] == {
        "permittivity": 3.55,
        "permittivity_includes_foil": True,
        "foil": "rolled",
    }
    assert board["topology"] == {"kind": "four_port"} and "waveguide" not in board

    fill(page, {"rival-1": "waveguide", "topology.kind": ""})
    assert spec_of(page) == milled
    for name in (*ring, "process.drill_tolerance_um"):
        expect(at(page, name)).to_be_hidden()


def test_errors_count_channels_from_one(page):
    fill(page, {"start": "example diplexer_15ghz"})
    spec_of(page)
    fill(page, {"requirements.channels.1.insertion_loss_db": "40"})
    expect(page.locator("#outlook")).to_have_text(
        "Requirements, Channel 2, Insertion loss: must be at most 30, not 40"
    )


def test_preview_warns_of_length_and_loss(page):
    fill(page, FILTER)
    expect(page.locator("#design")).to_be_enabled()
    expect(page.locator("#warnings")).to_be_empty()
    fill(page, {"requirements.max_length_mm": "3 cm", "requirements.insertion_loss_db": "0,001"})
    expect(page.locator("#warnings li")).to_have_text(
        [re.compile("insertion loss is likely to be missed"), re.compile("length is likely.*30 mm")]
    )


def test_double_click_makes_one_job(page):
    def count():
        return page.evaluate("async () => (await ask('/api/jobs')).jobs.length")

    before = count()
    fill(page, FILTER)
    expect(page.locator("#design")).to_be_enabled()
    with slow_server(page):
        page.locator("#design").dblclick()
        expect(page.locator("#design")).to_be_disabled()
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#outcome")).to_have_text("Cancelled.")
    assert count() == before + 1
