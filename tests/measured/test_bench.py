"""Assembling and de-embedding measured files."""

import re
from itertools import combinations

import numpy as np
import pytest
import skrf
from conftest import read_network, run_cli, shared_file
from independent import db
from sweeps import CLEAN, FREQUENCY, TWO_PORT, random_network, written

import cavitas
from cavitas import Bench, InputError
from cavitas.core.networks import make_network
from cavitas.measured.trl import TrlKit


def test_imperfect_loads_are_corrected_exactly(tmp_path):
    part, loads = random_network(4), {n: random_network(1, seed=n, size=0.2) for n in range(1, 5)}
    for n, load in loads.items():
        cavitas.save_network(load, tmp_path / f"load{n}.s1p")
    for pair in combinations(range(1, 5), 2):
        sweep = part
        for idle in sorted(set(loads) - set(pair), reverse=True):
            sweep = skrf.network.connect(sweep, idle - 1, loads[idle], 0)
        cavitas.save_network(sweep, tmp_path / f"dut_{pair[0]}{pair[1]}.s2p")
    files = sorted(tmp_path.glob("dut_*"))
    flags = [word for n in loads for word in ("--load", f"{n}={tmp_path}/load{n}.s1p")]
    assert run_cli("measure", *files, *flags, "-o", tmp_path / "all.s4p").returncode == 0
    assert read_network(tmp_path / "all.s4p").s == pytest.approx(part.s, abs=1e-9)
    assert np.abs(cavitas.measure(files).network.s - part.s).max() > 0.01


def test_ports_past_nine_and_unmeasured_entries(tmp_path):
    files = [written(tmp_path, CLEAN, name) for name in ("dut_p12_p10.s2p", "dut_1_2.s2p")]
    for bench in (Bench(), Bench(port_map=[(12, 10), (1, 2)])):
        s = cavitas.measure(files, bench).network.s
        assert s[:, 9, 11] == pytest.approx(TWO_PORT.s[:, 1, 0])
        assert np.isfinite(s[0]).sum() == 8
    with pytest.raises(InputError, match="`port_map`"):
        cavitas.measure([files[0], written(tmp_path, CLEAN, "dut_110.s2p")])


def test_measured_trl_set():
    def file(name):
        return shared_file(f"measured/trl_wr10/{name}")

    terms = (file("forward switch term.s1p"), file("reverse switch term.s1p"))
    found = cavitas.measure(
        [file("mismatched line.s2p")],
        Bench(file("thru.s2p"), file("reflect.s2p"), file("line.s2p"), terms),
    )
    assert db(found.network.s[0, :, 0]) == pytest.approx([-5.77, -1.40], abs=0.02)
    assert db(found.network["92.5ghz"].s[0, 1, 0]) == pytest.approx(-0.03, abs=0.02)


def test_trl_recovers_a_part_and_warns_where_the_line_is_half_a_wave():
    swap = np.array([[0, 1], [1, 0]])
    left, right = (
        make_network(FREQUENCY, random_network(2, seed, 0.1).s + 0.8 * swap) for seed in (1, 2)
    )
    phase = np.radians(np.linspace(70, 170, 21))
    line, short = (
        make_network(FREQUENCY, s)
        for s in (np.exp(-1j * phase)[:, None, None] * swap, -np.ones((21, 1, 1)) * np.eye(2))
    )
    kit = TrlKit(left**right, left**short**right, left**line**right)
    found = kit.correct(left**TWO_PORT**right)
    assert found.network.s == pytest.approx(TWO_PORT.s, abs=1e-6)
    assert re.search(r"unreliable at 11\.[89] to 12 GHz", found.warnings[0])
