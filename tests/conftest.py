import os
import subprocess
import sys
from pathlib import Path

import pytest
import skrf
from hypothesis import settings
from threadpoolctl import threadpool_limits

from cavitas.em_runner.fdtd.process import find_bindings
from cavitas.geometry.floor_plans import inline_filter
from cavitas.geometry.tree_plan import rough_layout
from cavitas.guide import Guide
from cavitas.synthesis.blocks import four_port_block
from cavitas.synthesis.circuit import Band

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"

settings.register_profile("quick", max_examples=25, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def openems():
    """Skips where openEMS is missing, except in CI, which must run it."""
    if not find_bindings() and not os.environ.get("CI"):
        pytest.skip("openEMS is not installed")


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{name} is absent")
    return path


def read_network(path):
    network = skrf.Network()
    network.read_touchstone(str(path))
    return network


def run_cli(*arguments, **options):
    command = [sys.executable, "-m", "cavitas", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def rough_four_port(guide, center_ghz):
    return rough_layout(guide, four_port_block(26, Band(center_ghz, 14 * center_ghz)))


def wr75_four_pole(radius=0.0, conductivity=None):
    """Order-7 FEM and mode matching put its 3 dB band at 11002.43 MHz, 218.4 MHz wide."""
    guide = Guide(19.05, 9.525, 2.0, radius, conductivity)
    openings, lengths = [9.537, 5.883, 5.394, 5.883, 9.537], [16.643, 18.277, 18.277, 16.643]
    return inline_filter(guide, openings, lengths, 25.0)


@pytest.fixture(scope="session")
def filter_folder(tmp_path_factory):
    return _designed("filter", tmp_path_factory)


@pytest.fixture(scope="session")
def four_port_folder(tmp_path_factory):
    return _designed("four_port_side_wall", tmp_path_factory)


def _designed(case, tmp_path_factory):
    folder = tmp_path_factory.mktemp(case) / "out"
    done = run_cli("design", CASES / f"{case}.toml", "-o", folder)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return folder
