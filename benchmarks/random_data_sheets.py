"""Seeded random data sheets across guides and bandwidths: `random_data_sheets.py [COUNT] [FIRST]`.

If a design misses its spec, the advice is printed and applied, and the design is repeated.
"""

import sys
import time

import numpy as np

import cavitas
from cavitas.core.guide import SIZES_MM, Guide

SIZES = "WR284 WR229 WR187 WR137 WR112 WR90 WR75 WR62 WR42 WR28 WR22 WR15 WR12 WR10".split()  # noqa: SIM905


def draw(seed):
    """A random spec: WR-284 to WR-10, 1 to 18 % bandwidth, and one or two stop bands."""
    rng = np.random.default_rng(seed)
    size = SIZES[rng.integers(len(SIZES))]
    guide = Guide(*SIZES_MM[size], 0)
    fraction = float(np.exp(rng.uniform(np.log(0.01), np.log(0.18))))
    center = guide.cutoff_ghz * rng.uniform(1.28 / (1 - fraction / 2), 1.85 / (1 + fraction / 2))
    width = fraction * center
    low, high = center - width / 2, center + width / 2
    stopbands = []
    for side in [(-1,), (1,), (-1, 1)][rng.integers(3)]:
        gap = min(rng.uniform(0.4, 2.0) * width, 0.1 * center)
        near = (low if side < 0 else high) + side * gap
        ends = sorted([near, near + side * rng.uniform(0.03, 0.1) * center])
        level = int(rng.integers(25, 66))
        stopbands.append({"range_ghz": [round(end, 3) for end in ends], "rejection_db": level})
    # This is the approximate loss of six cavities; the limit is drawn from a range around it.
    usual_loss = 0.15 + 0.0035 * center**0.5 / fraction
    return {
        "requirements": {
            "passband_ghz": [round(low, 3), round(high, 3)],
            "return_loss_db": int(rng.integers(15, 23)),
            "insertion_loss_db": round(usual_loss * rng.uniform(0.9, 2.0), 2),
            "stopbands": stopbands,
        },
        "waveguide": {"size": size, "metal": "6061-T6"},
        "process": process_for(guide),
    }


def process_for(guide):
    """Manufacturing tolerances that are typical for this guide size."""
    tolerance = 50 if guide.width_mm > 40 else 20 if guide.width_mm > 6 else 10
    return {"tolerance_um": tolerance, "roughness_um": 0.4, "wanted_yield": 0.9}


def with_remedy_applied(tables, remedy):
    """The spec tables with these changes pasted in."""
    tables = {name: dict(table) for name, table in tables.items()}
    for change in remedy.changes:
        tables.setdefault(change.table, {})[change.key] = change.value
    return tables


def form_of(result):
    """The order of a design, and its form if that is not the plain one."""
    chosen = result.candidates[-1]
    return f"{chosen.order}, {chosen.form}" if chosen.form else str(chosen.order)


def measure(count=30, first=0):
    print("| Seed | Guide | Band | Order | Yield | Seconds | Verdict |\n" + "|---" * 7 + "|")
    met = met_after_advice = 0
    for seed in range(first, first + count):
        tables, start = draw(seed), time.perf_counter()
        low, high = tables["requirements"]["passband_ghz"]
        row = (
            f"| {seed} | {tables['waveguide']['size']} | {200 * (high - low) / (high + low):.1f} %"
        )
        try:
            missed_at = []
            spec = cavitas.parse_spec(tables)
            result = cavitas.design(
                spec, on_missed=lambda _, at=missed_at: at.append(time.perf_counter())
            )
        except cavitas.InputError as error:
            print(f"{row} | | | | refused: {error} |", flush=True)
            continue
        seconds, verdict = time.perf_counter() - start, "met"
        if not result.met:
            verdict = f"{' '.join(result.advice)} The part took {missed_at[0] - start:.0f} s."
            changed = [
                cavitas.parse_spec(with_remedy_applied(tables, each))
                for each in result.remedies[:1]
            ]
            met_after_advice += sum(cavitas.design(each, advise=False).met for each in changed)
        met += result.met
        order, yield_ = form_of(result), result.built.yield_
        print(f"{row} | {order} | {yield_:.1%} | {seconds:.0f} | {verdict} |", flush=True)
    print(f"\n{met} of {count} are met; {met_after_advice} more once the advice is followed.")


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
