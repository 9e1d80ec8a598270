"""The second process that plots a design."""

from types import SimpleNamespace

import psutil
import pytest
from conftest import CASES, case_spec

import cavitas
from cavitas.geometry.drawing.vias import realise
from cavitas.pipeline import mapped_start
from cavitas.report import design_images
from cavitas.report.plotter import plot_here, plotter_process
from cavitas.technologies import metal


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


def test_solids_that_were_started_early_serve_only_their_own_part(design, monkeypatch, tmp_path):
    spec, layout = design.part.spec, design.part.layout
    cavitas.save_design(design, tmp_path / "here")
    with plotter_process() as plotter:
        plotter.start_solids(spec, layout.moved(layout.variables[:1], [0.001]))
        assert plotter.solids(design) is None
        plotter.start_solids(spec, layout)
        monkeypatch.delattr(metal, "write_solids")
        cavitas.save_design(design, tmp_path / "there", plotter)
    here, there = (sorted((tmp_path / name).iterdir()) for name in ("here", "there"))
    assert [path.name for path in here] == [path.name for path in there]
    assert len({(tmp_path / name / "cavity.msh").read_bytes() for name in ("here", "there")}) == 1


def test_solid_of_a_board_is_written_early_too():
    spec = case_spec("filter_siw", topology={"order": 2})
    layout = realise(mapped_start(spec)[0])
    with plotter_process() as plotter:
        plotter.start_solids(spec, layout)
        files = plotter.solids(SimpleNamespace(part=SimpleNamespace(spec=spec, layout=layout)))
    assert list(files) == ["cavity.step"]
    assert files["cavity.step"].count(b"CYLINDRICAL_SURFACE") >= len(layout.vias.vias)
