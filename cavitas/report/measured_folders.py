"""The output folders of `extract` and `compare`."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import skrf
import tomli_w

from cavitas.acceptance.sampling import within
from cavitas.acceptance.verdict import figures_json
from cavitas.core.arrays import Reals
from cavitas.core.errors import InputError
from cavitas.core.networks import frequencies_ghz, make_network, thinned
from cavitas.io.folders import read_report, staged_folder
from cavitas.measured.compare import Comparison
from cavitas.measured.extract import GOOD_RMS, Extraction
from cavitas.measured.serials import is_same_unit
from cavitas.plotting.charts import image_and_chart
from cavitas.plotting.circuits import coupling_diagram
from cavitas.plotting.figures import data_uri
from cavitas.plotting.responses import overlay_plot, response_plot
from cavitas.report.pages import versions, write_networks, write_report
from cavitas.synthesis.denormalise import elements
from cavitas.synthesis.target import Target

CORRECTED_SPEC = "corrected.toml"

_ADVICE = {
    "via_diameter_mm": "via_diameter_mm is the hole that the fab really drilled: order that same tool again.",
    "cutter_offset_mm": "cutter_offset_mm draws the pocket smaller, for the same cutter and machine.",
}


def extraction_verdict(found: Extraction) -> str:
    """The values that were found automatically, and whether the fit succeeded."""
    band, faults = found.circuit.band, list(found.doubts)
    values = {
        "order": f"order {len(found.circuit.resonators)}",
        "center_ghz": f"centre {band.center_ghz:.6g} GHz",
        "bandwidth_mhz": f"bandwidth {band.bandwidth_mhz:.4g} MHz",
    }
    chosen = f"Found {', '.join(values[key] for key in found.found)}. " if found.found else ""
    notes = "".join(f" Note: {note}." for note in found.notes)
    if found.succeeded:
        return f"{chosen}The circuit fits the data within {found.residual:.4f} rms.{notes}"
    if found.residual > GOOD_RMS:
        faults.append(f"it leaves {found.residual:.3f} rms, over the limit of {GOOD_RMS:g}")
    advice = "Check the zeros and the calibration."
    if len(found.found) < len(values):
        advice = "Check the order, the centre and the bandwidth, or leave them out."
    failure = f"{chosen}The fit failed: {'; '.join(faults)}."
    return f"{failure}{notes}" if found.lacks_points else f"{failure} {advice}{notes}"


def save_extraction(
    found: Extraction, data: skrf.Network, folder: str | PathLike[str], title: str = "extraction"
) -> None:
    """Write circuit.s2p and both reports; see `extract`.

    Args:
        found: From `extract`.
        data: The network that it was fitted to.
        folder: Made if need be. Only the files of an earlier extraction or circuit are replaced.
        title: The heading of the page.
    """
    circuit = found.circuit
    names = [tuple(map(circuit.node_name, pair)) for pair in found.parasitics]
    report = {
        "met": found.succeeded,
        "doubts": found.doubts,
        "found": found.found,
        "notes": found.notes,
        "residual": found.residual,
        "complex_residual": found.complex_residual,
        "circuit": circuit.to_json(),
        "port_phases_deg": found.port_phases_deg,
        "port_delays_ns": found.port_delays_ns,
        "elements": [{**asdict(each), "stray": each.nodes in names} for each in elements(circuit)],
        "versions": versions(),
    }
    shown = shown_within(data, circuit.band.frequency_ghz([-3, 3]))
    curves = {"data": shown, "circuit": circuit.network(frequencies_ghz(shown))}
    images = image_and_chart("response", overlay_plot(curves))
    zeros = np.zeros(len(found.parasitics))
    nominal = circuit.with_entries(found.parasitics, zeros) if found.parasitics else circuit
    images["circuit"] = data_uri(coupling_diagram(nominal))
    page = {"title": title, "subtitle": str(circuit), "verdict": extraction_verdict(found)}
    with staged_folder(Path(folder), "extract") as stage:
        write_networks(stage, {"circuit": circuit.network(circuit.band.sweep_ghz())})
        write_report(stage, "extract", report, {**page, "images": images})


def save_comparison(
    found: Comparison, folder: str | PathLike[str], notes: tuple[str, ...] = ()
) -> None:
    """Write measured.sNp, both reports and, after a fit, the corrected spec; see `compare`.

    Args:
        found: From `compare`.
        folder: Made if need be. Only the files of an earlier comparison or circuit are replaced.
        notes: More warnings for the page, such as those of the `Measurement`.
    """
    circuit, warnings = found.part.circuit, [*notes, *found.warnings]
    sweep = found.target.sweep_ghz()
    shown = shown_with_limits(found.measured, found.target)
    ideal = {"circuit": circuit.network(sweep)} if circuit else {}
    curves = {"measured": shown, **ideal, "simulated": found.simulated}
    images = image_and_chart("response", response_plot(curves, found.target))
    if found.fitted:
        near = {"measured": shown_within(found.measured, sweep), "fitted": found.fitted}
        images |= image_and_chart("fit", overlay_plot(near))
    check_unit(Path(folder), found.serial)
    with staged_folder(Path(folder), "compare") as stage:
        write_networks(stage, {"measured": found.measured})
        try:
            if found.fit:
                (stage / CORRECTED_SPEC).write_text(_corrected_text(found), encoding="utf-8")
        except InputError as error:
            warnings.append(f"no corrected spec was written: {error}")
        report = {
            **found.verdict.to_json(),
            "simulated_figures": figures_json(found.designed),
            **findings_json(found),
            "diagnosis": [asdict(fault) for fault in found.faults],
            "diagnosis_residual": found.fault_residual,
            "fit": {name: asdict(estimate) for name, estimate in found.fit.items()},
            "fit_residual": found.fit_residual,
            "circuit": circuit and circuit.to_json(),
            "warnings": warnings,
            "versions": versions("ngsolve"),
        }
        title = unit_title(found.serial, "Measured against designed")
        page = {"title": title, "subtitle": str(circuit or found.part.layout.guide), "found": found}
        write_report(stage, "compare", report, {**page, "warnings": warnings, "images": images})


def findings_json(found: Comparison) -> dict[str, Any]:
    """The keys of report.json that name the unit, and say how it differs from its design."""
    return {
        "serial": found.serial,
        "measured_minus_simulated": found.shifts,
        "band_shifts": [asdict(each) for each in found.band_shifts],
        "likely_cause": found.likely_cause,
    }


def unit_title(serial: str, title: str) -> str:
    """A page's title, with the serial number if there is one."""
    return f"{title}, unit {serial}" if serial else title


def check_unit(folder: Path, serial: str) -> None:
    """Raise `InputError` if the folder holds the result of another unit, which would be lost."""
    earlier = str(read_report(folder).get("serial") or "")
    if earlier and not is_same_unit(earlier, serial):
        raise InputError(
            f"{folder}: holds the result of unit {earlier}; choose another folder, "
            "or give that `serial` to replace it"
        )


def shown_with_limits(network: skrf.Network, target: Target) -> skrf.Network:
    """The network around the pass band, and more sparsely out to the furthest limit."""
    sweep = target.sweep_ghz()
    ends = np.array([sweep[[0, -1]], *(each.range_ghz for each in target.applicable)])
    frequency = frequencies_ghz(network)
    near, far = (_shown(frequency, each) for each in (sweep, np.sort(ends, axis=None)))
    kept = np.union1d(near, far[~within(frequency[far], (sweep[0], sweep[-1]))])
    return make_network(frequency[kept], network.s[kept])


def _corrected_text(found: Comparison) -> str:
    head = ["The spec with the process values that were fitted to the first build."]
    head += [_ADVICE[name] for name in found.fit if name in _ADVICE]
    tables = found.corrected_spec.written_tables().items()
    filled = {name: {k: v for k, v in table.items() if v != []} for name, table in tables if table}
    return "".join(f"# {line}\n" for line in head) + "\n" + tomli_w.dumps(filled)


def shown_within(network: skrf.Network, sweep_ghz: Reals) -> skrf.Network:
    """The network within the range of a sweep, with no more points than a plot can show."""
    frequency = frequencies_ghz(network)
    kept = _shown(frequency, sweep_ghz)
    return make_network(frequency[kept], network.s[kept])


def _shown(frequency_ghz: Reals, sweep_ghz: Reals) -> np.ndarray:
    return thinned(np.flatnonzero(within(frequency_ghz, (sweep_ghz[0], sweep_ghz[-1]))), 2001)
