"""The [response] and [accept] tables: what the part should do."""

from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import Field, StrictFloat, model_validator

from cavitas.spec.base import KeyFault, Table, require_between

ReturnLoss = Annotated[StrictFloat, Field(ge=3, le=60)]
Zeros = Annotated[tuple[StrictFloat, ...], Field(max_length=20)]


class RejectionPoint(Table):
    """At this frequency every path must be this far under its passband."""

    frequency_ghz: StrictFloat
    level_db: Annotated[StrictFloat, Field(gt=0, le=200)]


class Response(Table):
    """The filter response of every path. A complex zero [σ, ω] is the pair s = ±σ + jω."""

    center_ghz: StrictFloat
    bandwidth_mhz: StrictFloat
    return_loss_db: ReturnLoss
    zeros_ghz: Zeros = ()
    complex_zeros: Annotated[tuple[tuple[StrictFloat, StrictFloat], ...], Field(max_length=10)] = ()
    rejection: Annotated[tuple[RejectionPoint, ...], Field(max_length=100)] = ()
    unloaded_q: Annotated[StrictFloat, Field(ge=10, le=1e9)] | None = None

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

    return_loss_db: Annotated[StrictFloat, Field(gt=0, le=60)] | None = None
    isolation_db: Annotated[StrictFloat, Field(gt=0, le=120)] | None = None
    imbalance_db: Annotated[StrictFloat, Field(gt=0, le=10)] | None = None
    phase_deg: Annotated[StrictFloat, Field(gt=0, le=90)] | None = None
    zero_error_mhz: Annotated[StrictFloat, Field(gt=0)] | None = None
    zero_depth_db: Annotated[StrictFloat, Field(gt=0, le=150)] | None = None
    level_error_db: Annotated[StrictFloat, Field(gt=0, le=10)] | None = None
