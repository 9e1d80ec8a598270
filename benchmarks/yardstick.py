"""Time of whole designs, exports included, as a fraction of one plain 0.25 mm openEMS run.

`yardstick.py [ROUNDS [CASE...]]`. A case is the name of an example, the path of a spec, or
`random_N` for the sheet of random_data_sheets.py with that seed. A missed one is timed with its advice.
"""

import sys
import tempfile
from pathlib import Path
from statistics import median

import designs
import random_data_sheets
import solvers
import tomli_w

CASES = (
    "filter",
    "four_port_side_wall",
    "eight_port",
    "eight_port_siw",
    "four_port_top_wall",
    "divider_8",
    "filter_ku_receive",
    "filter_siw_data_sheet",
    "filter_x_receive",
    "filter_e_band",
    "filter_c_band",
    "four_port_data_sheet",
    "diplexer_7_7",
    "own_tee",
    "own_hybrid",
    "transformer",
    "transmit_reject",
    "harmonic",
    "receive_reject",
    "diplexer_ka",
    "hybrid_ku",
    "space_filter",
    "butler",
    "tapered_feed",
    "folded_filter",
    "radio_diplexer",
    "c_band_5g",
)


def run(name):
    if not name.startswith("random_"):
        return designs.run(name)
    with tempfile.TemporaryDirectory() as folder:
        tables = random_data_sheets.draw(int(name.removeprefix("random_")))
        (path := Path(folder) / f"{name}.toml").write_text(tomli_w.dumps(tables))
        return designs.run(path)


def measure(rounds=3, names=CASES):
    """The runs are interleaved, so that a drift in the machine's speed affects all alike."""
    plain, times, memory = [], {name: [] for name in names}, {}
    for _ in range(rounds):
        plain.append(solvers.timed(lambda: solvers.plain_openems(0.25))[0])
        for name in names:
            seconds, memory[name], report = run(name)
            print(f"{name}: {seconds:.1f} s. {report['verdict']}", file=sys.stderr, flush=True)
            times[name].append(seconds)
    print(f"one plain 0.25 mm openEMS run: {median(plain):.1f} s")
    for name, taken in times.items():
        ratios = sorted(design_s / plain_s for design_s, plain_s in zip(taken, plain, strict=True))
        print(
            f"{name}: {median(taken):.1f} s, or {median(ratios):.3f} of it "
            f"({ratios[0]:.3f} to {ratios[-1]:.3f}), in {memory[name]:.1f} GB",
            flush=True,
        )


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:2]), names=sys.argv[2:] or CASES)
