"""The [topology] and [custom] tables: which circuit."""

from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    StrictFloat,
    StrictInt,
    model_serializer,
    model_validator,
)

from cavitas.core.hints import nearest
from cavitas.spec.base import KeyFault, Pair, Table, one_of, optional
from cavitas.spec.response import ReturnLoss, Zeros

MAX_ORDER = 20

PROTOTYPE_REACH = 0.45
"""The edges of a channel's prototype lie within this fraction of its width from its own."""

MAX_CUSTOM_PORTS = 16
MAX_CUSTOM_NODES = 64

Order = Annotated[StrictInt, Field(ge=1, le=MAX_ORDER)]
HalfWaves = Annotated[StrictInt, Field(ge=1, le=3)]
Side = Annotated[StrictFloat, Field(ge=0.1, le=5000)]
_NUMBER_AS_TEXT = BeforeValidator(lambda name: str(name) if type(name) is int else name)
Name = Annotated[str, Field(min_length=1, max_length=24), _NUMBER_AS_TEXT]

KIND_KEYS: dict[str, tuple[str, ...]] = {
    "filter": ("section", "section_starts", "form"),
    "transformer": (),
    "four_port": ("section", "section_starts", "split_db", "negative"),
    "hybrid": ("split_db",),
    "eight_port": ("side_order", "side_return_loss_db"),
    "divider": ("outputs", "levels_db", "side_order", "side_return_loss_db"),
    "butler": (),
    "multiplexer": ("channels", "form"),
    "custom": (),
}
"""The names of the kinds, each with the keys of [topology] that not all kinds take."""

HYBRID, BUTLER = "hybrid", "butler"

MAX_OUTPUTS = 16

CAVITIES, LOW_PASS, HIGH_PASS, BAND_STOP = FORMS = "cavities", "low_pass", "high_pass", "band_stop"

Forms = Annotated[
    tuple[Annotated[str, one_of(FORMS)], ...],
    Field(min_length=1, max_length=len(FORMS)),
    BeforeValidator(lambda written: [written] if isinstance(written, str) else written),
]

_CASCADES = ("triplets", "quadruplets")
_SECTIONS = ("folded", "transversal", "lattice", *_CASCADES, "doublet", "extracted_pole")


class ChannelPrototype(Table):
    """The Chebyshev prototype of one channel. cavitas chooses what is left out."""

    order: Order | None = optional("By default that of [topology]")
    band_ghz: Pair | None = optional("The ends of the equiripple band that tuning starts from")
    return_loss_db: ReturnLoss | None = optional("That tuning starts from")
    form: Forms | None = optional("cavities; or in a diplexer, low_pass below and high_pass above")


class Topology(Table):
    """Which circuit, and how it is laid out."""

    kind: Annotated[str, one_of(KIND_KEYS)] = optional("The kind of part", default="filter")
    order: Order | None = optional(
        "The number of resonators on each path, or of slots, stubs or steps"
    )
    form: Forms | None = optional(
        "cavities, low_pass, high_pass, band_stop, or several in cascade; by default cavitas chooses"
    )
    feed: Annotated[str, one_of(["side_wall", "top_wall"])] = optional(
        "How a port enters a TE201 cavity", default="side_wall"
    )
    section: Annotated[str, one_of(_SECTIONS)] | None = optional("How the zeros are made")
    section_starts: tuple[StrictInt, ...] | None = optional(
        "The first node of each cascaded section; 0 is the source"
    )
    split_db: StrictFloat | None = optional(
        "Four-port: the level of S21 and S43; by default an equal split", ge=0.01, le=30
    )
    negative: Annotated[str, one_of(["1-2", "1-4", "2-3", "3-4"])] | None = optional(
        "Four-port: the ports of the inverted path; by default 2-3"
    )
    outputs: StrictInt | None = optional("Divider: the number of outputs", ge=2, le=MAX_OUTPUTS)
    levels_db: tuple[Annotated[StrictFloat, Field(ge=0, le=20)], ...] | None = optional(
        "Divider: how far each output is under the strongest", min_length=2, max_length=MAX_OUTPUTS
    )
    side_order: Order | None = optional(
        "Trees: the order of the paths from the last level's side ports"
    )
    side_return_loss_db: ReturnLoss | None = optional(
        "Trees: the return loss of those paths' prototype"
    )
    channels: tuple[ChannelPrototype, ...] | None = optional(
        "Multiplexer: the prototype of each channel, in their order"
    )

    @model_validator(mode="before")
    @classmethod
    def _with_its_feed(cls, written: Any) -> Any:
        """Four ports of a Butler matrix can only leave through the lid."""
        if isinstance(written, dict) and str(written.get("kind")).strip().lower() == BUTLER:
            return {"feed": "top_wall"} | written
        return written

    def _check(self) -> None:
        for key, value in self:
            kinds = [kind for kind, keys in KIND_KEYS.items() if key in keys]
            if value is not None and kinds and self.kind not in kinds:
                raise KeyFault(key, f"applies to {' and '.join(kinds)}, not to {self.kind}")
        if self.levels_db and self.outputs not in (None, count := len(self.levels_db)):
            raise KeyFault("levels_db", f"has {count} levels, for {self.outputs} outputs")
        if self.form and len(set(self.form)) < len(self.form):
            raise KeyFault("form", "names a form twice")


class Coupling(Table):
    """Written [first, second] if it is free, and [first, second, value] if it is fixed."""

    first: Name = Field(description="A node or port")
    second: Name = Field(description="Another, or the same for a resonance")
    value: StrictFloat | None = optional("The entry of M, if it is fixed", ge=-1000, le=1000)

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, written: Any) -> Any:
        if isinstance(written, dict | Coupling):
            return written
        if not isinstance(written, list | tuple) or len(written) not in (2, 3):
            forms = "[node, node] or [node, node, value]"
            raise ValueError(f"write each as {forms}, not {written!r:.40}")
        return dict(zip(("first", "second", "value"), written, strict=False))


class Path(Table):
    """A goal for the path between two ports. What it leaves out comes from [response]."""

    ports: tuple[Name, Name] = Field(description="Its input and its output")
    level_db: StrictFloat = optional(
        "How far it is under full transmission", default=0.0, ge=0, le=30
    )
    phase_deg: Literal[0, 180] | None = optional("Against the other paths with the same response")
    order: Order | None = optional("By default that of [topology]")
    return_loss_db: ReturnLoss | None = optional("By default that of [response]")
    zeros_ghz: Zeros | None = optional("By default those of [response]")

    @property
    def stated_level_db(self) -> float | None:
        """The level if it was written, which makes it a limit."""
        return self.level_db if "level_db" in self.model_fields_set else None

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> Any:
        """A level that was not written must not come back as one that was."""
        unstated = self.stated_level_db is None
        return {k: v for k, v in dump(self).items() if not (k == "level_db" and unstated)}


class Place(Table):
    """Roughly where a cavity or a port lies. `mode` counts half waves along x and y."""

    name: Name = Field(description="A node or port")
    center_mm: Pair = Field(description="Roughly, as [x, y]")
    mode: tuple[HalfWaves, HalfWaves] = optional("Half waves along x and y", default=(1, 1))
    size_mm: tuple[Side, Side] | None = optional("Roughly, along x and y")


class Custom(Table):
    """A circuit that the user draws."""

    ports: Annotated[tuple[Name, ...], Field(min_length=2, max_length=MAX_CUSTOM_PORTS)] = Field(
        description="Their names, in the order of the S-parameters"
    )
    resonators: tuple[Name, ...] = Field(description="Their names", min_length=1)
    non_resonant: tuple[Name, ...] = optional("The names of nodes that do not resonate", default=())
    couplings: Annotated[tuple[Coupling, ...], Field(max_length=4 * MAX_CUSTOM_NODES)] = Field(
        description="Each as [node, node], or [node, node, value] if it is fixed"
    )
    paths: tuple[Path, ...] = optional(
        "What each path should do", default=(), max_length=MAX_CUSTOM_NODES
    )
    isolated: tuple[tuple[Name, Name], ...] = optional(
        "Pairs of ports that should be isolated", default=(), max_length=MAX_CUSTOM_PORTS**2
    )
    plan: tuple[Place, ...] = optional("A rough place for every port and node", default=())

    @property
    def names(self) -> tuple[str, ...]:
        """All nodes, in the order of the matrix."""
        return (*self.ports, *self.resonators, *self.non_resonant)

    def _check(self) -> None:
        names = self.names
        if (count := len(names)) > MAX_CUSTOM_NODES:
            raise KeyFault("resonators", f"{count} nodes are over the limit of {MAX_CUSTOM_NODES}")
        pairs = [(coupling.first, coupling.second) for coupling in self.couplings]
        for key, used, known in (
            ("couplings", pairs, names),
            ("paths", [path.ports for path in self.paths], self.ports),
            ("isolated", self.isolated, self.ports),
        ):
            for number, pair in enumerate(used):
                for name in pair:
                    if name not in known:
                        guess = nearest(name, known)
                        raise KeyFault(key, f"{name!r} is not known; the nearest is {guess!r}")
                if set(pair) in map(set, used[:number]):
                    raise KeyFault(key, f"{list(pair)} is listed twice")
                if key != "couplings" and pair[0] == pair[1]:
                    raise KeyFault(key, f"{list(pair)} needs two different ports")
        placed = [place.name for place in self.plan]
        for name in (*names, *placed) if placed else ():
            if placed.count(name) != 1 or name not in names:
                rule = "must place each node and port once, and nothing else"
                raise KeyFault("plan", f"{rule}; see {name!r}")
        for name in names:
            if names.count(name) > 1:
                raise KeyFault("resonators", f"the name {name!r} is used twice")
            if not any(name in pair and pair[0] != pair[1] for pair in pairs):
                raise KeyFault("couplings", f"{name!r} is coupled to nothing")
