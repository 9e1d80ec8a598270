"""A folder is replaced whole or not at all, whichever file is in the way."""

import os
import stat
from pathlib import Path

import pytest

from cavitas import InputError
from cavitas.io import folders
from cavitas.io.folders import staged_folder, write_atomically, write_index, write_texts

OLD = {"body.step": "old", "lid.step": "old", "gerber/top.gbr": "old", "stale/a.log": "old"}
NEW = {"body.step": "new", "lid.step": "new", "gerber/top.gbr": "new", "more/b.log": "new"}


def write(folder, files):
    with staged_folder(folder, "design") as stage:
        write_texts(stage, files)
        write_index(stage, "design", {})


def contents(folder):
    return {path: path.is_file() and path.read_text() for path in folder.rglob("*")}


@pytest.mark.parametrize("locked", [*OLD, "report.json"])
@pytest.mark.parametrize("late", [False, True])
def test_locked_file_leaves_the_folder_as_it_was(locked, late, tmp_path, monkeypatch):
    """Windows renames no file that is open. A late lock comes after the check for one."""
    write(tmp_path, OLD)
    before, replace = contents(tmp_path), Path.replace

    def guarded(source, target):
        if tmp_path / locked in (source, target) and not (late and source == target):
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", guarded)
    monkeypatch.setattr(folders, "_PAUSE_S", 0)
    with pytest.raises(InputError, match=f"{locked}: cannot be written.*close it"):
        write(tmp_path, NEW)
    assert contents(tmp_path) == before


def test_new_file_that_cannot_be_placed_brings_the_old_ones_back(tmp_path):
    write(tmp_path, OLD)
    (tmp_path / "more").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="The folder is as it was"):
        write(tmp_path, NEW)
    assert contents(tmp_path) == before
    (tmp_path / "more").unlink()
    write(tmp_path, NEW)
    assert set(contents(tmp_path)) == {
        tmp_path / n for n in (*NEW, "gerber", "more", "report.json")
    }


def test_files_are_staged_with_the_rights_that_the_user_gives_any_folder(tmp_path):
    mask = os.umask(0o022)
    try:
        with staged_folder(tmp_path / "out", "design") as stage:
            assert stat.S_IMODE(stage.stat().st_mode) == 0o755
        write_atomically(tmp_path / "a", b"")
    finally:
        os.umask(mask)
    assert stat.S_IMODE((tmp_path / "a").stat().st_mode) == 0o644
