"""How many seeded random filter specs are met: `random_filters.py [COUNT [SEED]]`."""

import sys

import numpy as np

import cavitas
from cavitas.core.guide import LIGHT_MM_GHZ, SIZES_MM


def random_spec(random):
    """WR-430 to WR-10, 1.25 to 1.85 times cutoff, 0.5 to 8 %, order 2 to 12, 18 to 27 dB."""
    size = str(random.choice([name for name, (width, _) in SIZES_MM.items() if 2.5 < width < 110]))
    width = SIZES_MM[size][0]
    center = round(LIGHT_MM_GHZ / 2 / width * random.uniform(1.25, 1.85), 3)
    return cavitas.parse_spec(
        {
            "response": {
                "center_ghz": center,
                "bandwidth_mhz": round(5 * center * 16 ** random.random(), 1),
                "return_loss_db": int(random.integers(18, 28)),
            },
            "topology": {"order": int(random.integers(2, 13))},
            "waveguide": {
                "size": size,
                "wall_mm": round(width * random.uniform(0.03, 0.12), 2),
                "cutter_radius_mm": round(width * random.uniform(0.01, 0.06), 2),
            },
        }
    )


def measure(count=20, seed=0):
    random, met, solves = np.random.default_rng(seed), 0, []
    for _ in range(count):
        spec = random_spec(random)
        response = spec.response
        percent = response.bandwidth_mhz / response.center_ghz / 10
        print(
            f"{spec.waveguide.size:6}{response.center_ghz:8.3f} GHz {percent:4.1f} % "
            f"order {spec.topology.order:2} {response.return_loss_db:g} dB: ",
            end="",
        )
        try:
            result = cavitas.design(spec)
        except cavitas.InputError as error:
            print(f"refused: {error}")
            continue
        met += result.met
        solves.append(result.solver_runs)
        print(f"{result.figure('return_loss_db')}, {result.solver_runs} solves", flush=True)
    print(f"{met} of {count} met, in {min(solves)} to {max(solves)} whole-part solves")


if __name__ == "__main__":
    measure(*map(int, sys.argv[1:]))
