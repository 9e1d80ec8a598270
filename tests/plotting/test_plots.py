"""The public plots, and how results print."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import case_spec
from drawings import board, drill
from matplotlib.figure import Figure

import cavitas

REJECTION = {"rejection": [{"frequency_ghz": 10.7, "level_db": 12}]}


@pytest.fixture(scope="module")
def design():
    return cavitas.design(
        case_spec("filter_doublet", response=REJECTION, accept={"zero_depth_db": 45})
    )


@pytest.fixture(scope="module")
def study(design):
    return cavitas.tolerance(design.part, design.response, cavitas.Tolerances(samples=50))


def marks(ax, key):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_gid() == key])


def test_masks_are_the_requirements(design):
    ax = cavitas.plot_response(design, ax=Figure().subplots())
    assert marks(ax, "return_loss_db") == pytest.approx(
        np.array([[10.9005, -23.5], [11.1005, -23.5]]), abs=1e-4
    )
    assert marks(ax, "zero_depth_db").tolist() == [[11.2, -45]]
    peak = design.response.s_db[:, 1, 0].max()
    assert marks(ax, "rejection_margin_db")[0] == pytest.approx([10.7, peak - 12])
    (room,) = (patch for patch in ax.patches if patch.get_gid() == "zero_error_mhz")
    assert room.get_width() == pytest.approx(0.012)


@pytest.mark.parametrize("name", [name for name in cavitas.__all__ if name.startswith("plot_")])
def test_plot_draws_on_the_axes_that_it_is_given(name, design, study, tmp_path):
    spec = case_spec("four_port_side_wall")
    block = cavitas.synthesize(spec)
    arguments = {
        **dict.fromkeys(("plot_circuit", "plot_group_delay"), (block,)),
        **dict.fromkeys(
            ("plot_isolation", "plot_balance"), (block, cavitas.target_of(spec, block))
        ),
        "plot_shape": (board(tmp_path, drill()),),
        "plot_wideband": (replace(design, wideband=design.response),),
        **dict.fromkeys(("plot_yield", "plot_sensitivities"), (study,)),
    }.get(name, (design,))
    figure = Figure()
    other, ax = figure.subplots(2)
    assert getattr(cavitas, name)(*arguments, ax=ax) is ax
    assert ax.has_data() and not other.has_data()


def test_bad_argument_is_named(design):
    for name, call in {
        "port": lambda: cavitas.plot_field(design, 3),
        "target": lambda: cavitas.plot_isolation(design.response),
        "source": lambda: cavitas.plot_response("out"),
        "points": lambda: cavitas.simulate(design.part, points=0),
        "solver": lambda: cavitas.design(design.part.spec, "hfss"),
        "order": lambda: cavitas.extract(design.response, 0, 11, 200),
        "fit": lambda: cavitas.compare(design.part, design.response, design.response, ["via"]),
    }.items():
        with pytest.raises(cavitas.InputError, match=f"^`{name}`: "):
            call()


def test_results_print_briefly(design, study):
    part = design.part
    found = cavitas.compare(part, design.response, design.response)
    fitted = cavitas.extract(design.response, 4, 11, 200, 1)
    results = [
        design,
        part,
        part.spec,
        part.circuit,
        part.layout,
        design.target,
        study,
        found,
        fitted,
    ]
    results += [
        design.field,
        design.housing,
        design.history[0],
        design.verdict,
        *design.target.requirements,
    ]
    assert {type(each).__name__: len(repr(each)) for each in results if len(repr(each)) > 250} == {}
