"""Takes the pictures of the README and the docs anew: `.venv/bin/python scripts/pictures.py`."""

import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import cavitas

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))

from browsing import chromium, fill, opened, served  # noqa: E402
from tutorial import follow  # noqa: E402

PICTURES = ROOT / "docs" / "pictures"
IN_BOXES = "folded_filter", "radio_diplexer", "c_band_5g"


def of_the_tutorial(browser, folder):
    print("exit statuses:", follow(folder))
    with opened(browser, (folder / "radio" / "report.html").as_uri()) as page:
        page.locator(".chart").first.screenshot(path=PICTURES / "response.png")
        page.locator("canvas").screenshot(path=PICTURES / "part.png")
    with opened(browser, (folder / "round1" / "report.html").as_uri()) as page:
        box = page.locator("body").bounding_box()
        page.screenshot(path=PICTURES / "tuning.png", full_page=True, clip=box)


def of_the_page(browser, folder):
    with served(folder) as (_, address), opened(browser, address) as page:
        for name in ("filter_posts", "filter_data_sheet", "diplexer_e_band"):
            page.get_by_role("link", name="Data sheet").click()
            fill(page, {"start": f"example {name}"})
            page.locator("#design:enabled").wait_for()
            if name.startswith("filter"):
                page.locator("#design").click()
                page.locator("#job:visible #outcome").wait_for(timeout=300_000)
        page.screenshot(path=PICTURES / "page.png")


def of_the_boxes():
    figure = Figure(figsize=(13, 3.9), layout="constrained")
    for axis, name in zip(figure.subplots(1, 3, width_ratios=(4, 6, 4.6)), IN_BOXES, strict=True):
        result = cavitas.design(cavitas.load_spec(ROOT / "cases" / f"{name}.toml"))
        cavitas.plot_layout(result, ax=axis)
        axis.set_title("{}: {:.0f} × {:.0f} × {:.0f} mm".format(name, *result.size_mm))
    figure.savefig(PICTURES / "boxes.png", dpi=100)


if __name__ == "__main__":
    of_the_boxes()
    with tempfile.TemporaryDirectory() as scratch, chromium() as browser:
        of_the_tutorial(browser, Path(scratch))
        of_the_page(browser, Path(scratch) / "designs")
