"""Parts with a shop's errors added, each solved in full and judged by the words of its spec."""

from dataclasses import replace

import numpy as np
from independent import db

from cavitas.em_runner.fem.planar import PlanarFem


def with_errors(spec, layout, rng, scale=1.0):
    process, sigma = spec.process, scale * spec.process.tolerance_um / 3e3
    if not spec.siw:
        sizes = layout.dimensions
        return layout.with_dimensions(
            {name: rng.normal(size, sigma) for name, size in sizes.items()}
        )
    holes, guide = rng.normal(layout.vias.drilled_mm, sigma), layout.guide
    drill = rng.normal(guide.board.via_diameter_mm, scale * process.drill_tolerance_um / 3e3)
    permittivity = rng.normal(guide.permittivity, scale * process.permittivity_tolerance / 3)
    return replace(
        layout,
        guide=replace(guide, permittivity=permittivity, board=guide.board.drilled_with(drill)),
        vias=replace(layout.vias, drilled_mm=tuple(map(tuple, holes))),
    )


def frequencies(spec, ppm, points):
    """Where the part at 20 °C shows the pass band, and each stop band, at either temperature."""
    scales = 1 + 1e-6 * ppm * (np.array(spec.process.temperature_c) - 20)
    ranges = [spec.requirements.passband_ghz, *(s.range_ghz for s in spec.requirements.stopbands)]
    ripple = (1 - np.cos(np.linspace(0, np.pi, points))) / 2
    ends = [(low * scales.min(), high * scales.max()) for low, high in ranges]
    return [
        low + (high - low) * ripple[:: 1 if n == 0 else 4] for n, (low, high) in enumerate(ends)
    ]


def misses(spec, passing, stopping, hot=1.0):
    """The keys of the limits that a filter or an equal four-port misses."""
    sheet, ports = spec.requirements, passing.shape[1]
    paths = ([1], [0]) if ports == 2 else ([1, 3, 1, 3], [0, 0, 2, 2])
    split = 10 * np.log10(ports / 2)
    levels = db(passing[:, *paths])
    least = sheet.return_loss_db or -db((sheet.vswr - 1) / (sheet.vswr + 1))
    held = {
        "return_loss_db": -db(np.diagonal(passing, 0, 1, 2)).max() >= least,
        "insertion_loss_db": hot * (-levels.min() - split) <= sheet.insertion_loss_db,
    }
    for n, (s, each) in enumerate(zip(stopping, sheet.stopbands, strict=True), start=1):
        held[f"rejection_{n}_db"] = -db(s[:, *paths]).max() - split >= each.rejection_db
    if ports == 4:
        held["isolation_db"] = -db(passing[:, [2, 3], [0, 1]]).max() >= sheet.isolation_db
        apart = levels[:, [0, 2, 0, 1]] - levels[:, [1, 3, 2, 3]]
        held["imbalance_db"] = np.abs(apart).max() <= sheet.imbalance_db
    return [key for key, holds in held.items() if not holds]


def full_yield(spec, layout, count, scale=1.0, launch=None):
    """Of 6061-T6, whose resistivity rises by 0.29 % a kelvin, or of a board at 20 °C."""
    rng, met = np.random.default_rng(7), 0
    grids = frequencies(spec, 23.6, 8 * len(layout.cavities) + 25)
    hot = np.sqrt(1 + 0.0029 * (spec.process.temperature_c[1] - 20))
    frequency = np.concatenate(grids)
    order, solver = np.argsort(frequency), PlanarFem().finer() if spec.siw else PlanarFem(4, 3)
    for _ in range(count):
        network = solver.solve(with_errors(spec, layout, rng, scale), frequency[order]).network
        missed = []
        for each in [network, launch.around(network)] if launch else [network]:
            s = np.split(each.s[np.argsort(order)], np.cumsum([len(grid) for grid in grids[:-1]]))
            missed += misses(spec, s[0], s[1:], hot)
        met += not missed
    return met / count
