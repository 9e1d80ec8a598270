"""Every name, parameter and flag of the release de1f778 still works."""

import importlib
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
from surface import attributes, flags, parameters

import cavitas

PINS = json.loads(Path(__file__).with_name("de1f778.json").read_text())
MODULES = sorted({key.partition(":")[0] for key in PINS} - {"command"})


def pinned(module):
    return {key.partition(":")[2]: pin for key, pin in PINS.items() if key.startswith(f"{module}:")}


def assert_takes(function, released, exactly):
    """The released parameters come first, and any new ones are optional.

    Outside the package's own names, a parameter may have a new name if it still takes the old.
    """
    now = parameters(function)
    if not exactly:
        renamed = function.__init__ if inspect.isclass(function) else function
        for old, new in getattr(renamed, "former_keywords", {}).items():
            now = [old + p[len(new) :] if p.partition("=")[0] == new else p for p in now]
    for old, new in zip(released, now[: len(released)], strict=True):
        assert new == old or new.startswith(f"{old}="), function
    assert all("=" in each or "*" in each for each in now[len(released) :]), function


def test_the_package_lists_every_released_name():
    assert set(pinned("cavitas")) <= set(cavitas.__all__) <= set(dir(cavitas))


@pytest.mark.parametrize("path", MODULES)
def test_module_keeps_its_names_parameters_and_attributes(path):
    module = importlib.import_module(path)
    for name, pin in pinned(path).items():
        thing = getattr(module, name)
        if pin.get("parameters") is not None:
            assert_takes(thing, pin["parameters"], exactly=path == "cavitas")
        for member, released in pin.get("attributes", {}).items():
            assert member in attributes(thing), f"{name}.{member}"
            if released is not None:
                assert_takes(getattr(thing, member), released, exactly=path == "cavitas")


@pytest.mark.parametrize("command", pinned("command"))
def test_command_keeps_its_arguments_and_flags(command):
    now, released = json.loads(json.dumps(flags()[command])), pinned("command")[command]
    # A flag that was required may now be left out.
    relaxed = [[*each[:-1], None] for each in released if each[-1] == "required"]
    now = [[*each[:-1], "required"] if each in relaxed else each for each in now]
    assert [each for each in now if each in released] == released
    assert all(each[-1] != "required" for each in now if each not in released)


def test_former_keywords_and_attributes_give_the_same_results():
    from cavitas.geometry.floor_plans import inline_filter
    from cavitas.guide import Guide

    from cavitas.em_runner.fem.planar import PlanarFem
    from cavitas.geometry.layout import Opening

    layout = inline_filter(Guide(19.05, 9.525, 2.0), [8.0, 8.0], [17.3], 25)
    assert layout.openings[0] == Opening(**vars(layout.openings[0]))
    assert (layout.knobs, layout.rooms) == (layout.variables, layout.regions)
    assert PlanarFem().solve(layout, [11.0], knobs=layout.knobs).derivatives.shape == (2, 1, 2, 2)


def test_old_paths_import_in_every_form_in_a_new_process():
    script = """
import sys, cavitas
assert "numpy" not in sys.modules
assert cavitas.errors.InputError is cavitas.InputError
from cavitas import topologies, own_shapes
from cavitas.calibration import figures
from cavitas.calibration.figures import *
from cavitas.own_shapes.via_lists import read_vias
import cavitas.geometry.vias as vias
from cavitas.geometry.drawing import draw
from cavitas.pipeline import Progress, verified
assert figures.Target is Target is cavitas.Target
assert vias is sys.modules["cavitas.geometry.drawing.vias"]
assert not hasattr(figures, "nothing") and not hasattr(cavitas.pipeline, "nothing")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
