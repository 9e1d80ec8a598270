"""What a spec asks of a machine shop: tolerance, material, finish and flatness."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from cavitas.core.hints import capitalised
from cavitas.export.drawings import named_dimensions
from cavitas.export.milling.block import OPEN_JOINT, groove_note
from cavitas.export.milling.metals import finish_notes, material_text, plating_text, roughness_text
from cavitas.export.milling.sheets import Sheets
from cavitas.geometry.layout import Layout
from cavitas.geometry.structure import Structure
from cavitas.spec import Spec
from cavitas.spec.process import ORDINARY_UM

_FLATNESS_UM = 10.0
"""About how far the walls compress under the screws, so that the lid closes on all of them."""

_REVISION = "A"
"""A changed design gets another number, so each drawing is the first issue of its own."""

_NUMBER_DIGITS = 8
"""Hexadecimal digits: short enough to mark on a part, and two of 1000 drawings hardly ever share them."""


class Terms:
    """A layout, with the manufacturing requirements from its spec as a drawing words them."""

    def __init__(self, layout: Structure, spec: Spec) -> None:
        stated_um = spec.process.tolerance_um if spec.process else None
        tolerance_um = stated_um or ORDINARY_UM
        self.layout, self.spec, self.walls = layout, spec, spec.finish
        self.material, self.tolerance_mm = material_text(self.walls), tolerance_um / 1e3
        self.tolerance = f"±{tolerance_um / 1e3:.{3 if tolerance_um % 1 == 0 else 4}f}"
        self.flatness = f"{min(_FLATNESS_UM, tolerance_um) / 1e3:g}"
        self.controlled_note = (
            f"Controlled dimensions are those of the tables of that name. Each holds {self.tolerance}, "
            "as a size and from its datum." + ("" if stated_um else " The spec gives no tolerance.")
        )

    @property
    def number(self) -> str:
        """The drawing's number, which follows from the sizes, flange, finish and tolerance alone."""
        layout, flange = self.layout, self.layout.guide.flange
        sizes = [f"{name} {size:z.3f}" for name, size in sorted(named_dimensions(layout).items())]
        ports = [f"{at:z.3f}" for port in layout.ports for at in port.center_mm]
        if not isinstance(layout, Layout):
            ports += [f"{at:z.3f}" for edge in layout.draw().edges for at in edge.start.point]
        finish = (self.material, plating_text(self.walls), roughness_text(self.walls))
        words = [*sizes, *ports, flange.name if flange else "", *finish, self.tolerance]
        digest = hashlib.sha256("\n".join(words).encode()).hexdigest()
        return f"CAV-{digest[:_NUMBER_DIGITS].upper()}"

    def finish_notes(self) -> Iterator[str]:
        """Those on the metal and its plating."""
        return finish_notes(self.walls, self.spec.finish_ghz)

    def sealing_notes(self, has_joint: bool = True) -> Iterator[str]:
        """Those on what holds pressure, and what does not."""
        flange = self.layout.guide.flange
        if flange and flange.flat_name:
            yield f"{capitalised(groove_note(flange))}."
        if has_joint:
            yield f"{capitalised(OPEN_JOINT)}."

    def sheets(self, path: Path, faces: str) -> Sheets:
        """A drawing with its title block. The roughness is for the `faces`."""
        block = {
            "Drawing": f"{self.number}, revision {_REVISION}",
            "Material": self.material,
            "Plating": plating_text(self.walls),
            "Finish": f"{roughness_text(self.walls)} {faces}",
            "Tolerance": f"{self.tolerance} on controlled dimensions",
            "Elsewhere": "ISO 2768-mK, and Ra 3.2 µm",
            "Units": f"mm at 20 °C. {self.layout.guide}. Drawn by cavitas",
        }
        title = "".join(c if c.isprintable() else " " for c in Path(self.spec.source).stem)[:80]
        return Sheets(path, title, block)
