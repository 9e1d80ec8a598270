"""What the solvers leave out of a data sheet's limits, and which material figures are unsure."""

from collections.abc import Iterator

from cavitas.pipeline.launch import Launch
from cavitas.spec import Spec
from cavitas.synthesis.target import Target

_FIELD_END = 3
"""If the electric field ends this many times the roughness before the mean surface, the band falls."""

_NOTABLE_SHIFT = 0.02
"""The share of the bandwidth from which such a fall is worth a word."""


def caveats(spec: Spec, target: Target, launch: Launch | None) -> Iterator[str]:
    """One line for each."""
    if not (spec.requirements or spec.process):
        return
    guide, band = spec.guide(), target.bands[0]
    ends = [end for each in target.stopbands for end in each.range_ghz]
    if max(ends, default=0) > guide.second_cutoff_ghz:
        yield (
            f"above {guide.second_cutoff_ghz:.4g} GHz, rejection is for TE10 going in and all TEm0 "
            "modes coming out; other modes going in, modes that vary over the height, and those that "
            "a misaligned flange or iris would excite are not modelled"
        )
    if launch and ends and not launch.known_ghz[0] <= min(ends) <= max(ends) <= launch.known_ghz[1]:
        yield (
            "outside {:.4g} to {:.4g} GHz the tapers are taken to be perfect".format(
                *launch.known_ghz
            )
        )
    if spec.siw and ends:
        yield "what passes from taper to taper outside the vias is not modelled"
    if spec.siw and spec.requirements and spec.requirements.power_w:
        yield "power_w is judged for breakdown in air; the heating of the board is not modelled"
    shift = _FIELD_END * guide.roughness_um / guide.height_mm * band.center_ghz
    if shift > _NOTABLE_SHIFT * band.bandwidth_mhz:
        yield (
            f"the peaks of the rough surface may lower the band by about {shift:.2g} MHz, which is "
            "not modelled"
        )
    if spec.process:
        yield from _materials(spec)


def _materials(spec: Spec) -> Iterator[str]:
    siw, metal = spec.siw, spec.waveguide
    if siw and siw.substrate is None and any(spec.warming_k) and siw.permittivity_ppm is None:
        yield "the laminate is taken to drift like copper; give siw.permittivity_ppm and expansion_ppm"
    name, recalled = (
        (siw.substrate, siw.laminate.recalled)
        if siw
        else (metal and metal.metal, spec.metal.recalled)
    )
    if recalled:
        yield f"these figures of {name} are recalled, and have no source: {', '.join(recalled)}"
