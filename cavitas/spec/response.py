"""The [response] and [accept] tables: what the part should do."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, StrictFloat, model_validator

from cavitas.spec.base import KeyFault, Table, require_between

ReturnLoss = Annotated[StrictFloat, Field(ge=3, le=60)]
Zeros = Annotated[tuple[StrictFloat, ...], Field(max_length=20)]
IsolationLimit = Annotated[
    Annotated[StrictFloat, Field(gt=0, le=120)] | None,
    Field(description="Between all ports that no path joins"),
]
ImbalanceLimit = Annotated[
    Annotated[StrictFloat, Field(gt=0, le=10)] | None,
    Field(description="Between two paths that share a port, against their stated split"),
]
PhaseLimit = Annotated[
    Annotated[StrictFloat, Field(gt=0, le=90)] | None,
    Field(description="Between two paths that share a port, against their stated phases"),
]


class RejectionPoint(Table):
    """At this frequency every path must be this far under its passband."""

    frequency_ghz: StrictFloat = Field(description="Outside the band")
    level_db: Annotated[StrictFloat, Field(gt=0, le=200)] = Field(
        description="How far each path is under its own peak in the band"
    )


class Response(Table):
    """The filter response of every path. A complex zero [σ, ω] is the pair s = ±σ + jω."""

    center_ghz: StrictFloat = Field(description="The geometric mean of the band's edges")
    bandwidth_mhz: StrictFloat = Field(description="The width of the equiripple band")
    return_loss_db: ReturnLoss = Field(description="Of the prototype")
    zeros_ghz: Zeros = Field(default=(), description="Transmission zeros, outside the band")
    complex_zeros: Annotated[tuple[tuple[StrictFloat, StrictFloat], ...], Field(max_length=10)] = (
        Field(
            default=(), description="Pairs [σ, ω] in half bandwidths, which flatten the group delay"
        )
    )
    rejection: Annotated[tuple[RejectionPoint, ...], Field(max_length=100)] = Field(
        default=(),
        description="Points that every path must reject; they find the order if none is given",
    )
    unloaded_q: Annotated[StrictFloat, Field(ge=10, le=1e9)] | None = Field(
        default=None, description="Makes the circuit of synth lossy"
    )

    @model_validator(mode="after")
    def _ranges(self) -> Self:
        require_between("center_ghz", self.center_ghz, 0.001, 1100)
        for sigma, omega in self.complex_zeros:
            require_between("complex_zeros", abs(sigma), 0.05, 100, "σ, in half bandwidths")
            require_between("complex_zeros", omega, -100, 100, "ω, in half bandwidths")
        return self

    @property
    def edges_ghz(self) -> tuple[float, float]:
        """The ends of the equiripple band."""
        half = self.bandwidth_mhz / 2000
        middle = (self.center_ghz**2 + half**2) ** 0.5
        return middle - half, middle + half

    def require_in_stopband(self, key: str, frequencies_ghz: Iterable[float]) -> None:
        """Raise `KeyFault` for a frequency in the band, or far beyond any use."""
        low, high = self.edges_ghz
        margin = (high - low) / 2000
        for frequency in frequencies_ghz:
            require_between(key, frequency, self.center_ghz / 10, self.center_ghz * 10)
            if low - margin <= frequency <= high + margin:
                raise KeyFault(
                    key, f"{frequency:g} GHz is inside the band, {low:.6g} to {high:.6g} GHz"
                )


class Accept(Table):
    """The limits that the part is judged by."""

    return_loss_db: Annotated[StrictFloat, Field(gt=0, le=60)] | None = Field(
        default=None, description="At every port; by default 1 dB under the poorest prototype"
    )
    isolation_db: IsolationLimit = None
    imbalance_db: ImbalanceLimit = None
    phase_deg: PhaseLimit = None
    zero_error_mhz: Annotated[StrictFloat, Field(gt=0)] | None = Field(
        default=None,
        description="How far each dip may be from its zero; by default 3 % of the bandwidth",
    )
    zero_depth_db: Annotated[StrictFloat, Field(gt=0, le=150)] | None = Field(
        default=None, description="How deep each dip must be"
    )
    level_error_db: Annotated[StrictFloat, Field(gt=0, le=10)] | None = Field(
        default=None, description="How far a path's share of the power may be from its stated level"
    )
