"""A part's dimensions as tables, with a row for each cavity, iris or feed and a column for each size."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

_NUMBERED = re.compile(r"(?P<row>(?P<kind>[a-z]+)(?:_[a-z]+|_\d+)*_\d+)_(?P<column>[a-z_]+)")
"""Such as cavity_2_length or iris_port_1_1_opening."""

_SHARED = {"cavities": "cavity"}
"""A dimension that several cavities share is in the table of the others."""

_MOST_ROWS = 30
"""About as many rows as fit on a printed page, with room to spare."""


@dataclass
class DimensionTable:
    """Sizes in mm, by row and column. The two names together are the one in dimensions.csv."""

    heading: str
    rows: dict[str, dict[str, float]] = field(default_factory=dict)

    @property
    def is_long(self) -> bool:
        """Whether it may need more than one printed page, each with the headings."""
        return len(self.rows) > _MOST_ROWS

    @property
    def columns(self) -> list[str]:
        """The sizes that any row has."""
        return list(dict.fromkeys(column for row in self.rows.values() for column in row))


def dimension_tables(sizes: Mapping[str, float]) -> list[DimensionTable]:
    """One table for the sizes of the whole part, then one for each kind of numbered feature."""
    tables = {"": DimensionTable("Whole part")}
    for name, size in sizes.items():
        if found := _NUMBERED.fullmatch(name):
            kind, row, column = found.group("kind", "row", "column")
        else:
            kind, row, column = "", name, "size"
        kind = _SHARED.get(kind, kind)
        table = tables.setdefault(kind, DimensionTable(kind.capitalize()))
        table.rows.setdefault(row, {})[column] = size
    return [table for table in tables.values() if table.rows]
