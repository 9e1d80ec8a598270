"""Assembling and de-embedding measured files."""

import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import skrf
from conftest import read_network, run_cli, shared_file
from independent import db
from sweeps import CLEAN, FREQUENCY, TWO_PORT, random_network, written

import cavitas
from cavitas import Bench, InputError
from cavitas.core.networks import make_network
from cavitas.measured.files import ports_in_name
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


@pytest.mark.parametrize(
    ("name", "ports"),
    [
        ("dut_13_2026-03-12", (1, 3)),
        ("20260312_143012_dut_13", (1, 3)),
        ("dut 2-4 12.03.2026 14-35", (2, 4)),
        ("2026-03-12_1_3", (1, 3)),
        ("dut_p10_p12", (10, 12)),
        ("wr75_Port2-Port11_run34", (2, 11)),
        ("dut_13_25C (2)", (1, 3)),
        ("coupler13", None),
        ("dut_13_rev12", None),
        ("dut_13_03-12", None),
        ("dut_2026-03-12", None),
    ],
)
def test_ports_in_a_name_or_a_refusal(name, ports):
    if ports:
        assert ports_in_name(Path(f"{name}.s2p")) == ports
    else:
        with pytest.raises(InputError, match="`port_map`"):
            ports_in_name(Path(f"{name}.s2p"))


def test_measure_says_where_files_went_and_that_repeats_disagree(tmp_path):
    for name, through in (("12", 0.7), ("13_2026-03-12", 0.1), ("21", 0.4)):
        row = f"0.1 5 {through} 9 {through} 9 0.1 5"
        written(tmp_path, f"# GHz S MA\n10 {row}\n11 {row}\n", f"unit_45_dut_{name}.s2p")
    files = sorted(path.name for path in tmp_path.iterdir())
    s = cavitas.measure([tmp_path / name for name in files[:2]]).network.s
    assert np.abs(s[0, 1:, 0]) == pytest.approx([0.7, 0.1])
    said = run_cli("measure", *files, "-o", "all.s3p", cwd=tmp_path).stdout
    assert "2026-03-12.s2p: ports 1, 3" in said
    assert "disagree on S12, S21 by up to 0.30" in said


def test_trl_takes_a_reflect_whose_transmission_is_filler(tmp_path):
    swap, phase = np.array([[0, 1], [1, 0]]), np.radians(np.linspace(50, 130, 21))[:, None, None]
    box = make_network(FREQUENCY, random_network(2, 1, 0.1).s + 0.8 * swap)
    parts = {
        "thru": swap + 0 * phase,
        "line": np.exp(-1j * phase) * swap,
        "reflect": 0 * phase - np.eye(2),
        "dut": TWO_PORT.s,
    }
    for name, s in parts.items():
        cavitas.save_network(box ** make_network(FREQUENCY, s) ** box, tmp_path / f"{name}.s2p")
    bench = Bench(*(tmp_path / f"{name}.s2p" for name in ("thru", "reflect", "line")))
    assert cavitas.measure([tmp_path / "dut.s2p"], bench).network.s == pytest.approx(
        TWO_PORT.s, abs=1e-6
    )
