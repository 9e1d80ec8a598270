"""The stored designs of tests/released, for tests that need a design but not its making."""

import zipfile
from pathlib import Path

import cavitas


def unpack(case, folder):
    with zipfile.ZipFile(Path(__file__).parent / "released/folders" / f"{case}.zip") as archive:
        archive.extractall(folder)
    return folder


def stored_design(case, folder):
    """Unpack it into this folder, and return its part and its response."""
    part = cavitas.load_part(unpack(case, folder))
    return part, cavitas.load_response(folder, part)
