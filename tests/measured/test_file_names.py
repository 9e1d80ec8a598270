"""A file's name gives its ports only where it cannot well mean anything else."""

from pathlib import Path

import pytest
from sweeps import CLEAN, written

import cavitas
from cavitas.measured.files import ports_in_name


@pytest.mark.parametrize(
    "name", ["high15", "unit12", "wr75", "WR90_sn12", "sn_15", "run-12", "gap1p5"]
)
def test_number_in_a_word_or_a_serial_number_names_no_ports(name):
    with pytest.raises(cavitas.InputError, match=r"does not give two ports, as dut_13\.s2p does"):
        ports_in_name(Path(f"{name}.s2p"))


@pytest.mark.parametrize(
    "name",
    ["dut_13", "13", "dut-1-3", "dut_S13", "dut_p13", "p1p3", "wr75_13", "sn_24_dut_13", "run_1_3", "high15_p1_p3"],
)  # fmt: skip
def test_ports_that_stand_apart_are_read(name):
    assert ports_in_name(Path(f"{name}.s2p")) == (1, 3)


def test_digits_in_a_word_are_ports_in_a_set_that_differs_only_in_them():
    assert ports_in_name(Path("dut13.s2p"), [Path("dut12.s2p"), Path("dut24.s2p")]) == (1, 3)
    with pytest.raises(cavitas.InputError, match="does not give two ports"):
        ports_in_name(Path("high15.s2p"), [Path("low12.s2p")])


def test_port_that_the_part_lacks_is_refused_with_the_file(tmp_path):
    files = [written(tmp_path, CLEAN, name) for name in ("dut_12.s2p", "high_15.s2p")]
    with pytest.raises(cavitas.InputError, match=r"high_15\.s2p: .*1 and 5, and the part has 4"):
        cavitas.measure(files, ports=4)
    with pytest.raises(cavitas.InputError, match="different units go in one at a time"):
        cavitas.measure(files, ports=2)
    assert cavitas.measure(files[1:], ports=2).network.nports == 2
