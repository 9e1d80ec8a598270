"""The second process that plots a design."""

import psutil
import pytest
from conftest import CASES

import cavitas
from cavitas.report import design_images
from cavitas.report.plotter import plot_here, plotter_process


@pytest.fixture(scope="module")
def design():
    return cavitas.design(cavitas.load_spec(CASES / "filter.toml"))


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setenv("CAVITAS_CORES", "2")


def plotters():
    children = [child for child in psutil.Process().children() if child.status() != "zombie"]
    return [child for child in children if "cavitas.report.plotter" in child.cmdline()]


def test_it_draws_what_this_process_would(design, monkeypatch, tmp_path):
    own = plot_here(design)()
    monkeypatch.delattr(design_images, "design_images")
    (tmp_path / "matplotlib.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    with plotter_process() as plotter:
        assert plotter(design)() == own


def test_its_loss_costs_no_image(design):
    with plotter_process() as plotter:
        (process,) = plotters()
        process.kill()
        assert plotter(design)() == plot_here(design)()


def test_it_ends_with_a_design_that_fails():
    with pytest.raises(cavitas.InputError), plotter_process():
        assert plotters()
        raise cavitas.InputError("no part")
    assert not plotters()
