import fcntl
import os
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path

import forked
import pytest
import skrf
from hypothesis import Phase, settings
from threadpoolctl import threadpool_limits

import cavitas
from cavitas.core.band import Band
from cavitas.core.guide import Guide
from cavitas.em_runner.fdtd.process import find_bindings
from cavitas.geometry.plans.inline import inline_filter
from cavitas.geometry.plans.tree import rough_layout
from cavitas.synthesis.blocks import four_port_block

ROOT = Path(__file__).parent.parent
CASES = ROOT / "cases"

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.generate],
)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    """The workers of one run share it, and no earlier run has filled it."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        run = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
        patch.setenv("CAVITAS_CACHE", str(run / "cache"))
        yield


@pytest.fixture(autouse=True)
def _one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def openems():
    """Skips where openEMS is missing, except in CI, which must run it."""
    if not find_bindings() and not os.environ.get("CI"):
        pytest.skip("openEMS is not installed")


def case_spec(case, **changes):
    """A shipped case, with some keys of its tables changed."""
    tables = tomllib.loads((CASES / f"{case}.toml").read_text())
    merged = {k: {**tables.get(k, {}), **own} for k, own in changes.items() if k != "ports"}
    return cavitas.parse_spec(tables | changes | merged)


def siw_filter(center_ghz):
    """The shipped four-pole board at 11 GHz, or one like it at 5 or 28."""
    thin = {"height_mm": 0.254, "via_diameter_mm": 0.3, "via_pitch_mm": 0.5}
    bandwidth, siw = {
        5: (150, {"substrate": "RO4003C", "height_mm": 1.524, "via_pitch_mm": 1.9}),
        11: (400, {}),
        28: (1000, {"substrate": "RT/duroid 5880", **thin}),
    }[center_ghz]
    response = {"center_ghz": center_ghz, "bandwidth_mhz": bandwidth}
    return case_spec("filter_siw", response=response, siw=siw)


def shared_file(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{name} is absent")
    return path


def read_network(path):
    network = skrf.Network()
    network.read_touchstone(str(path))
    return network


def run_cli(*arguments, fresh=False, **options):
    """Run a command. Where pytest's workers share the cores, it is forked unless it must be `fresh`."""
    command = [sys.executable, "-m", "cavitas", *map(str, arguments)]
    if "PYTEST_XDIST_WORKER" in os.environ and not fresh and options.keys() <= {"cwd"}:
        return forked.run(command[3:], options.get("cwd", Path.cwd()))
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


@pytest.fixture(scope="session")
def data_sheet_folder(tmp_path_factory):
    return _designed("filter_data_sheet", tmp_path_factory)


@pytest.fixture(scope="session")
def stub_filter_folder(tmp_path_factory):
    return _designed("transmit_reject", tmp_path_factory)


def _designed(case, tmp_path_factory):
    """Whichever of pytest's workers comes first designs it for both."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / case / "out"
    folder.parent.mkdir(exist_ok=True)
    with (folder.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            done = run_cli("design", CASES / f"{case}.toml", "-o", folder, fresh=True)
            assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return folder


def top_wall_reference():
    """The top-wall four-port that an order-4 FEM solved: not tuned, lossless, sharp corners."""
    rough = rough_layout(
        Guide(19.05, 9.525, 2.0), four_port_block(26, Band(11, 150)), top_wall=True
    )
    sizes = {
        "cavity_1_width": 26, "cavity_1_length": 13.301, "cavities_2_4_length": 21,
        "cavity_3_width": 40, "cavity_3_length": 16.27, "iris_port_1_1_opening": 9.996,
        "slot_port_3_length": 11.791, **{f"feed_{n}_length": 20 for n in range(1, 5)},
    }  # fmt: skip
    for n, lower in ((2, "2_3"), (4, "3_4")):
        sizes |= {f"cavity_{n}_width": 14.54, f"iris_port_{n}_{n}_opening": 9.992}
        sizes |= {f"iris_1_{n}_opening": 8.135, f"iris_1_{n}_offset": 7}
        sizes |= {f"iris_{lower}_opening": 7.917, f"iris_{lower}_offset": 9.5}
    return replace(
        rough.with_dimensions(sizes), slots=(replace(rough.slots[0], width_mm=4.0, sign=1),)
    )
