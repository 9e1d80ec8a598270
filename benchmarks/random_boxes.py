"""The seeded random data sheets, each in a box: `random_boxes.py [COUNT] [FIRST]`.

A sheet that is met in line is designed again, for a box 0.6 times as long as that filter.
"""

import math
import sys
import time

from random_data_sheets import draw, form_of

import cavitas

SHORTER = 0.6

ROWS = 4
"""The box is as wide as so many guides and one flange, but never wider than it is long."""


def box_for(straight):
    """It is as high as the straight filter, and so has room for flanges in its sides."""
    (length, width, height), guide = straight.size_mm, straight.part.layout.guide
    sizes = SHORTER * length, min(SHORTER * length, ROWS * guide.width_mm + width), height
    return [math.floor(10 * sizes[0]) / 10, math.floor(10 * sizes[1]) / 10, math.ceil(height)]


def measure(count=30, first=0):
    print(
        "| Seed | Guide | Box, mm | Order in line | In the box | Seconds | Verdict |\n"
        + "|---" * 7
        + "|"
    )
    met, tried = 0, 0
    for seed in range(first, first + count):
        tables = draw(seed)
        straight = cavitas.design(cavitas.parse_spec(tables), advise=False)
        if not straight.met:
            continue
        box = tables["requirements"]["max_size_mm"] = box_for(straight)
        tried, start, order = tried + 1, time.perf_counter(), ""
        try:
            result = cavitas.design(cavitas.parse_spec(tables), advise=False)
        except cavitas.InputError as error:
            verdict = f"refused: {error}"
        else:
            met, order = met + result.met, form_of(result)
            verdict = "met" if result.met else str(result.verdict)
        cells = seed, tables["waveguide"]["size"], box, form_of(straight), order
        print(
            "|",
            *(f"{each} |" for each in cells),
            f"{time.perf_counter() - start:.0f} | {verdict} |",
            flush=True,
        )
    print(f"\n{met} of the {tried} sheets that are met in line are met in their box.")


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
