"""The report's tables of dimensions."""

import pytest
from stored import stored_design

from cavitas.export.drawings import named_dimensions
from cavitas.report.dimension_tables import dimension_tables


@pytest.mark.parametrize(
    ("case", "headings"),
    [
        ("four_port_top_wall", {"Cavity", "Feed", "Iris", "Slot"}),
        ("filter_narrow_band", {"Cavity", "Feed", "Iris", "Screw"}),
        ("filter_posts", {"Cavity", "Feed", "Post"}),
        ("custom_box", {"Cavity", "Feed", "Iris"}),
    ],
)
def test_every_dimension_is_under_its_row_and_column(case, headings, tmp_path):
    sizes = named_dimensions(stored_design(case, tmp_path)[0].layout)
    whole, *tables = dimension_tables(sizes)
    assert {table.heading for table in tables} == headings
    found = {name: row["size"] for name, row in whole.rows.items()}
    for table in tables:
        for name, row in table.rows.items():
            found |= {f"{name}_{column}": row[column] for column in table.columns if column in row}
    assert found == sizes
