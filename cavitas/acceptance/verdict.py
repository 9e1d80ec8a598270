"""The verdict on one response: each limit is met, missed, or not judged for a stated reason."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cavitas.acceptance.figures import Figure
from cavitas.acceptance.requirement import Requirement, listed
from cavitas.acceptance.sampling import Sampling, merged
from cavitas.core.arrays import Complexes, Reals
from cavitas.core.networks import lacks_phase

_NEIGHBOURS = np.arange(-12, 12)
"""A sample's influence on a cubic spline falls 3.7 times per step, so more distant ones are left out."""


@dataclass(frozen=True)
class NotJudged:
    """A limit that could not be judged, or not in full, and why."""

    key: str
    label: str
    reason: str

    def __str__(self) -> str:
        return f"{self.label} ({self.reason})"


@dataclass(frozen=True)
class Verdict:
    """Whether a response meets its spec. `str` gives it in one line.

    Attributes:
        figures: The worst case of each quantity that has a value.
        not_judged: The limits that are left open. With any of these, the spec is not met.
        basis: What was judged, where that is not simply the part, such as "by the circuit".
        conditions: Sentences on what the verdict assumes: the mode, the walls and the tolerances.
        cautions: What makes the part unfit to order although no limit forbids it.

    Example:
        >>> match = Figure("return_loss_db", "return loss", "dB", 25.9, 25, floor=True)
        >>> print(Verdict((match,), basis="by the circuit"))
        Spec met by the circuit.
        >>> print(Verdict((match,), (NotJudged("isolation_db", "isolation", "S31 is unknown"),)))
        Spec not fully judged: isolation (S31 is unknown). The other limits hold.
    """

    figures: tuple[Figure, ...]
    not_judged: tuple[NotJudged, ...] = ()
    basis: str = ""
    conditions: str = ""
    cautions: tuple[str, ...] = ()

    @property
    def missed(self) -> tuple[Figure, ...]:
        """The figures that are on the wrong side of their limits."""
        return tuple(figure for figure in self.figures if figure.missed)

    @property
    def status(self) -> str:
        """`met`, `missed`, or `not judged` if no limit is missed but some are left open."""
        if self.missed:
            return "missed"
        return "not judged" if self.not_judged else "met"

    @property
    def met(self) -> bool:
        """Whether every limit was judged and holds."""
        return self.status == "met"

    def worse_of(self, other: "Verdict") -> "Verdict":
        """With each figure the worse of the two, as for one part at two sets of planes."""
        theirs = {figure.key: figure for figure in other.figures}
        figures = tuple(
            (min if own.floor else max)(own, theirs.get(own.key, own), key=lambda f: f.value)
            for own in self.figures
        )
        not_judged = tuple(dict.fromkeys(self.not_judged + other.not_judged))
        return replace(self, figures=figures, not_judged=not_judged)

    def to_json(self) -> dict[str, Any]:
        """The keys that a report.json with a verdict has."""
        return {
            "met": self.met,
            "status": self.status,
            "verdict": str(self),
            "basis": self.basis,
            "cautions": list(self.cautions),
            "figures": figures_json(self.figures),
            "not_judged": [{"key": each.key, "reason": each.reason} for each in self.not_judged],
        }

    def __str__(self) -> str:
        basis, cautions = f" {self.basis}".rstrip(), ", and ".join(self.cautions)
        left = "; ".join(map(str, self.not_judged))
        if self.missed:
            missed = "; ".join(figure.beside_limit for figure in self.missed)
            sentences = [f"Spec missed{basis}: {missed}.", left and f"Not judged: {left}."]
        elif left:
            rest = any(figure.met and figure.limit is not None for figure in self.figures)
            sentences = [f"Spec not fully judged{basis}: {left}.", rest * "The other limits hold."]
        elif cautions:
            sentences = [f"Spec met{basis}, but the part is not fit to order: {cautions}."]
        else:
            sentences = [f"Spec met{basis}."]
        if cautions and not self.met:
            sentences.append(f"Also, {cautions}.")
        return " ".join(filter(None, [*sentences, self.conditions]))

    def __repr__(self) -> str:
        return f"<Verdict: {self}>"


def figures_json(figures: Sequence[Figure]) -> dict[str, Any]:
    """Each figure beside its limit."""
    return {f.key: {"value": f.value, "limit": f.limit, "met": f.met} for f in figures}


def judge(requirements: Sequence[Requirement], sampling: Sampling, s: Complexes) -> Verdict:
    """The verdict on S at the sampled frequencies, in which unknown entries are NaN."""
    gaps = {each: each.quantity.gap(each, sampling, s) for each in requirements if each.entries}
    settled = [each for each, gap in gaps.items() if each.quantity.pointwise and not gap]
    filled = _filled(sampling, s, [each.quantity.between(each, sampling) for each in settled])
    unknown, sizes, left = np.isnan(s).sum(axis=0), {}, []
    phaseless = lacks_phase(s)
    for each in requirements:
        of, gap = each.quantity, gaps.get(each, each.quantity.absent)
        reasons = [gap] if gap else []
        if of.needs_phase and any(phaseless[entry] for entry in each.entries):
            reasons.append("the sweep has no phase")
        elif each.entries and (of.pointwise or not gap):
            sizes[each] = each.worst(*(filled if of.pointwise else (sampling.frequency_ghz, s)))
        if missing := sorted({e for e in (*each.entries, *of.also_reads()) if unknown[e]}):
            reasons.append(f"{listed(tuple(missing))} not measured")
        if each.limit is not None:
            left += [NotJudged(of.key, of.label, reason) for reason in reasons]
    not_judged = tuple(dict.fromkeys(left))
    return Verdict(worst_figures(sizes, not_judged), not_judged)


def worst_figures(
    sizes: dict[Requirement, float], not_judged: Sequence[NotJudged] = ()
) -> tuple[Figure, ...]:
    """One figure for each quantity: that of its requirement with the least margin."""
    by_key: dict[str, list[Requirement]] = {}
    for each, size in sizes.items():
        if not np.isnan(size):
            by_key.setdefault(each.key, []).append(each)
    figures = []
    for key, group in by_key.items():
        worst = min(group, key=lambda each: (each.margin_of(sizes[each]), -sizes[each]))
        reasons = "; ".join(each.reason for each in not_judged if each.key == key)
        figures.append(worst.figure(sizes[worst], reasons))
    return tuple(figures)


def _filled(sampling: Sampling, s: Complexes, added: Sequence[Reals]) -> tuple[Reals, Complexes]:
    """The sweep with these frequencies interpolated."""
    frequency = sampling.frequency_ghz
    finer = merged(frequency, *added)
    new = ~np.isin(finer, frequency)
    if not new.any():
        return frequency, s
    from scipy.interpolate import CubicSpline

    places = np.searchsorted(frequency, finer)
    filled = s[places.clip(max=len(frequency) - 1)]
    # A spline over the whole of a long sweep would take four times its memory.
    near = np.unique((places[new, None] + _NEIGHBOURS).clip(0, len(frequency) - 1))
    filled[new] = CubicSpline(frequency[near], np.nan_to_num(s[near]))(finer[new])
    filled[:, np.isnan(s).any(axis=0)] = np.nan
    return finer, filled
