"""Guide names and install hints, as they differ from country to country and system to system."""

import platform

import pytest

import cavitas
from cavitas.core.guide import SIZE_ALIASES, SIZES_MM, Guide
from cavitas.core.systems import openems_hint, wheel_hint


def size_of(name):
    return cavitas.parse_spec({"waveguide": {"size": name}}).waveguide.size


def test_british_and_iec_names():
    assert [size_of(name) for name in ("WG17", "r 120", "WG-11A", "R900")] == [
        "WR75", "WR75", "WR229", "WR10",
    ]  # fmt: skip
    with pytest.raises(cavitas.InputError, match=r"nearest is 'R120' \(WR75\)"):
        size_of("WR120")


def test_iec_number_is_ten_times_a_frequency_in_the_middle_of_the_band():
    for alias, name in SIZE_ALIASES.items():
        if alias.startswith("R"):
            assert 1.15 < int(alias[1:]) / 10 / Guide(*SIZES_MM[name], 0).cutoff_ghz < 1.65, alias


@pytest.mark.parametrize(
    ("system", "machine", "openems", "gmsh"),
    [
        ("Windows", "AMD64", "OPENEMS_INSTALL_PATH", "Visual C++"),
        ("Darwin", "arm64", "Homebrew", "pip install"),
        ("Linux", "x86_64", "apt-get", "libglu1-mesa"),
        ("Linux", "aarch64", "build it", "no wheel"),
    ],
)
def test_each_system_gets_its_own_hints(system, machine, openems, gmsh, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    assert openems in openems_hint() and gmsh in wheel_hint("gmsh")
    assert ("apt-get" in openems_hint()) == (system == "Linux")
