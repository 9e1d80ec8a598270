"""The output folder of `tolerance`."""

from dataclasses import asdict
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from cavitas.io.folders import staged_folder
from cavitas.pipeline.tolerances import ToleranceStudy
from cavitas.plotting.figures import COLORS, data_uri, new_figure
from cavitas.report.pages import circuit_caption, versions, write_report


def save_tolerance(study: ToleranceStudy, folder: str | PathLike[str]) -> None:
    """Write both reports."""
    data = {
        "yield": study.yield_,
        "not_judged": [{"key": each.key, "reason": each.reason} for each in study.not_judged],
        "tolerances": asdict(study.tolerances),
        "scale_for_wanted_yield": study.scale_for_yield,
        "sigma_um_for_wanted_yield": study.scale_for_yield * study.tolerances.sigma_um,
        "sensitivities": [asdict(each) for each in study.sensitivities],
        "drift_khz_per_k": study.drift_khz_per_k,
        "temperature_range_k": study.temperature_range_k,
        "peak_field_v_per_m_at_1_w": study.peak_field_v_per_m,
        "air_breakdown_power_w": study.breakdown_power_w,
        "versions": versions("ngsolve"),
    }
    page = {"title": "Tolerances", "subtitle": circuit_caption(study.target.circuit)}
    with staged_folder(Path(folder), "tolerance") as stage:
        write_report(
            stage, "tolerance", data, {**page, "study": study, "image": data_uri(_plot(study))}
        )


def _plot(study: ToleranceStudy) -> Figure:
    figure = new_figure(11, 3.8)
    left, right = figure.subplots(1, 2)
    matches = study.return_losses_db
    left.hist(matches, bins=50, range=(matches.min() - 0.1, matches.max() + 0.1), color=COLORS[0])
    left.axvline(study.target.limits.return_loss_db, color=COLORS[1])
    left.set(xlabel="worst return loss, dB", ylabel="samples")
    worst = study.sensitivities[:12][::-1]
    right.barh(
        [each.name for each in worst], [each.return_loss_lost_db for each in worst], color=COLORS[0]
    )
    right.set(xlabel="return loss lost at 1 σ, dB")
    return figure
