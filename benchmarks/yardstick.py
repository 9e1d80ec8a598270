"""Whole designs, exports included, as shares of one plain 0.25 mm openEMS run.

`yardstick.py [ROUNDS [CASE...]]`
"""

import sys
from statistics import median

import designs
import solvers

CASES = (
    "filter",
    "four_port_side_wall",
    "eight_port",
    "eight_port_siw",
    "four_port_top_wall",
    "divider_8",
    "filter_ku_receive",
    "filter_x_receive",
    "filter_e_band",
    "filter_c_band",
    "four_port_data_sheet",
    "diplexer_7_7",
)


def measure(rounds=3, names=CASES):
    """The commands take turns, so that a change in the machine's speed meets them alike."""
    plain, times, memory = [], {name: [] for name in names}, {}
    for _ in range(rounds):
        plain.append(solvers.timed(lambda: solvers.plain_openems(0.25))[0])
        for name in names:
            seconds, memory[name], _ = designs.run(name)
            times[name].append(seconds)
    print(f"one plain 0.25 mm openEMS run: {median(plain):.1f} s")
    for name, taken in times.items():
        shares = sorted(own / whole for own, whole in zip(taken, plain, strict=True))
        print(
            f"{name}: {median(taken):.1f} s, or {median(shares):.3f} of it "
            f"({shares[0]:.3f} to {shares[-1]:.3f}), in {memory[name]:.1f} GB",
            flush=True,
        )


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:2]), names=sys.argv[2:] or CASES)
