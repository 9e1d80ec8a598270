"""Every benchmark in one run, on an otherwise idle machine. `--quick` leaves out the large cases."""

import sys

import designs
import fdtd_savings
import random_filters
import scaling
import solvers

if __name__ == "__main__":
    yardstick = solvers.measure()
    cases = ["filter", "four_port_side_wall"]
    if "--quick" not in sys.argv:
        texts = {path.stem: path.read_text() for path in sorted(designs.CASES.glob("*.toml"))}
        buildable = [
            n
            for n, t in texts.items()
            if "[response]" in t and ("[waveguide]" in t or "[siw]" in t)
        ]
        cases += [name for name in buildable if name not in cases and "[sweep]" not in texts[name]]
    times = designs.measure(cases)
    for name in cases[:2]:
        print(f"{name}: {times[name] / yardstick:.3f} of one plain 0.25 mm openEMS run")
    fdtd_savings.measure()
    scaling.measure()
    random_filters.measure()
