"""Twenty seeded data sheets of stepped guides: `random_stepped.py [NUMBER...]`."""

import sys
import time

import numpy as np

import cavitas
from cavitas.core.guide import SIZES_MM

SIZES = {
    "WR229": ("WR187", "WR159"),
    "WR137": ("WR112", "WR90"),
    "WR112": ("WR90", "WR75"),
    "WR90": ("WR75", "WR62"),
    "WR75": ("WR62", "WR51"),
    "WR62": ("WR51", "WR42"),
    "WR42": ("WR34", "WR28"),
    "WR28": ("WR22", "WR19"),
    "WR22": ("WR19", "WR15"),
}
"""Each with the second size of a transformer, and that of a diplexer's upper channel."""


def stop(low, high, rejection_db, **more):
    return {"range_ghz": [low, high], "rejection_db": rejection_db, **more}


def transformer(rng, size):
    low = 1.2 * SIZES_MM[size][0] / SIZES_MM[SIZES[size][0]][0]
    sheet = {"passband_ghz": [low, rng.uniform(1.75, 1.9)], "return_loss_db": rng.uniform(26, 34)}
    ports = [{"number": 2, "size": SIZES[size][0]}]
    return sheet, {"topology": {"kind": "transformer"}, "ports": ports}


def low_pass(rng, _):
    top = rng.uniform(1.5, 1.65)
    first = top * rng.uniform(1.07, 1.12)
    stops = [stop(first, first * rng.uniform(1.02, 1.06), rng.uniform(50, 80))]
    sheet = {"passband_ghz": [top / rng.uniform(1.12, 1.22), top], "stopbands": stops}
    return sheet, {"topology": {"form": "low_pass"}}


def high_pass(rng, _):
    low = rng.uniform(1.55, 1.75)
    stops = [stop(1.2, low / rng.uniform(1.08, 1.14), rng.uniform(40, 70))]
    sheet = {"passband_ghz": [low, low * rng.uniform(1.04, 1.1)], "stopbands": stops}
    return sheet, {"topology": {"form": "high_pass"}}


def band_stop(rng, _):
    low = rng.uniform(1.6, 1.75)
    top = low / rng.uniform(1.1, 1.18)
    stops = [stop(top / rng.uniform(1.01, 1.03), top, rng.uniform(30, 50))]
    sheet = {"passband_ghz": [low, low * rng.uniform(1.03, 1.08)], "stopbands": stops}
    return sheet, {"topology": {"form": "band_stop"}}


def harmonic(rng, _, below=False):
    low = rng.uniform(1.5, 1.75)
    band = np.array([low, low * rng.uniform(1.03, 1.09)])
    harmonics = (2,) if below or rng.random() < 0.4 else (2, 3)
    stops = [stop(*(n * band).tolist(), rng.uniform(35, 55), modes="all") for n in harmonics]
    stops += [stop(1.25, low / rng.uniform(1.08, 1.12), rng.uniform(45, 65))] * below
    return {"passband_ghz": band.tolist(), "stopbands": stops}, {}


def cascade(rng, size):
    return harmonic(rng, size, below=True)


def diplexer(rng, size):
    low, upper = rng.uniform(1.24, 1.32), rng.uniform(1.9, 2.0)
    bands = [low, low * rng.uniform(1.08, 1.18)], [upper, upper * rng.uniform(1.05, 1.12)]
    sheet = {"channels": [{"passband_ghz": each} for each in bands], "return_loss_db": 18}
    ports = [{"number": 3, "size": SIZES[size][1]}]
    sheet["isolation_db"] = rng.uniform(45, 65)
    return sheet, {"topology": {"kind": "multiplexer"}, "ports": ports}


KINDS = (transformer, low_pass, high_pass, band_stop, harmonic, cascade, diplexer)


def in_ghz(value, cutoff_ghz, key=""):
    """The frequencies are drawn in cutoffs of the guide."""
    if isinstance(value, dict):
        return {name: in_ghz(each, cutoff_ghz, name) for name, each in value.items()}
    if isinstance(value, list):
        return [in_ghz(each, cutoff_ghz, key) for each in value]
    if isinstance(value, str):
        return value
    return round(value * cutoff_ghz, 2) if key.endswith("_ghz") else round(value)


def drawn(number):
    rng, kind = np.random.default_rng(number), KINDS[number % len(KINDS)]
    width = SIZES_MM[size := str(rng.choice([*SIZES]))][0]
    sheet, tables = kind(rng, size)
    sheet = in_ghz({"return_loss_db": rng.uniform(18, 23), **sheet}, 299.792458 / 2 / width)
    sheet["insertion_loss_db"] = round(0.45 * (19.05 / width) ** 0.5, 2)
    process = {"tolerance_um": min(max(round(1.1 * width), 10), 40), "wanted_yield": 0.9}
    waveguide = {"size": size, "metal": "6061-T6", "plating": "silver"}
    tables |= {"requirements": sheet, "waveguide": waveguide, "process": process}
    return f"{kind.__name__} in {size}", tables


def measure(numbers=range(20)):
    met = 0
    for number in numbers:
        (name, tables), start = drawn(number), time.perf_counter()
        try:
            found = cavitas.design(cavitas.parse_spec(tables), advise=False)
            part = found.candidates[-1]
            missed = "".join(f"; misses the {each.label}" for each in found.verdict.missed)
            words, met = f"{found.verdict.status}: {part}{missed}", met + found.met
        except cavitas.CavitasError as error:
            words = f"refused: {error}"
        print(f"{number:2d} {name}, {time.perf_counter() - start:.0f} s, {words}", flush=True)
    print(f"{met} of {len(numbers)} are met")


if __name__ == "__main__":
    measure([*map(int, sys.argv[1:])] or range(20))
