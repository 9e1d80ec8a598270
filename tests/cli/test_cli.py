import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from conftest import CASES, ROOT, read_network, run_cli

import cavitas
from cavitas.io.folders import staged_folder

FILTER = (CASES / "filter.toml").read_text()
QUICK = FILTER.replace("order = 4", "order = 2").replace("= 150", "= 250")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(done, status, *words):
    assert done.returncode == status, done.stderr
    assert 1 <= len(done.stderr.splitlines()) <= 2
    assert all(word in done.stderr for word in words), done.stderr


def test_design_writes_every_file_and_a_self_contained_page(filter_folder):
    report = json.loads((filter_folder / "report.json").read_text())
    assert set(report["files"]) == {path.name for path in filter_folder.iterdir()}
    assert set(report["files"]) == {
        "report.html", "report.json", "design.json", "circuit.s2p", "response.s2p", "cavity.msh",
        "dimensions.csv", "cavity.step", "body.step", "lid.step", "outline.dxf", "drawing.pdf",
        "compliance.pdf",
    }  # fmt: skip
    assert (report["format"], report["met"]) == (1, True)
    assert report["figures"]["return_loss_db"]["limit"] == 25
    assert abs(report["fem_error"]["center_mhz"]) < 0.1
    links = re.findall(r'(?:src|href)="([^"]{5})', (filter_folder / "report.html").read_text())
    assert set(links) == {"data:", "compl"}


def test_missed_spec_writes_the_best_part_and_exits_1(tmp_path):
    spec = tmp_path / "<b>&.toml"
    spec.write_text(QUICK + "[accept]\nreturn_loss_db = 45\n")
    done = run_cli("design", spec, "-o", tmp_path / "out")
    assert done.returncode == 1
    assert "Spec missed: return loss" in done.stdout
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert not report["met"]
    assert report["figures"]["return_loss_db"]["value"] > 26
    assert report["figures"]["widening_percent"]["met"]
    assert "<h1>&lt;b&gt;&amp;</h1>" in (tmp_path / "out" / "report.html").read_text()


def test_verify_adds_an_openems_run_and_a_rerun_removes_it(openems, tmp_path):
    (tmp_path / "spec.toml").write_text(QUICK)
    done = run_cli("design", tmp_path / "spec.toml", "-o", tmp_path, "--verify")
    assert done.returncode == 0, done.stderr
    assert "openEMS minus FEM" in done.stdout
    change = json.loads((tmp_path / "report.json").read_text())["openems"]["minus_fem"]
    assert abs(change["center_mhz"]) < 2
    assert change["magnitude"] < 0.02
    assert read_network(tmp_path / "openems.s2p").nports == 2
    assert run_cli("design", tmp_path / "spec.toml", "-o", tmp_path).returncode == 0
    assert not (tmp_path / "openems.s2p").exists()
    assert (tmp_path / "spec.toml").read_text() == QUICK


def test_failed_verification_still_writes_the_part(tmp_path):
    broken = tmp_path / "python"
    broken.write_text("#!/bin/sh\n[ $# = 1 ] && echo 1.0\n")
    broken.chmod(0o755)
    (tmp_path / "spec.toml").write_text(QUICK)
    environment = {**os.environ, "CAVITAS_OPENEMS_PYTHON": str(broken), "TMPDIR": str(tmp_path)}
    done = run_cli("design", "spec.toml", "-o", "out", "--verify", env=environment, cwd=tmp_path)
    assert_refused(done, 3, "openems.log", "unverified")
    report = json.loads((tmp_path / "out" / "report.json").read_text())
    assert (report["met"], report["openems"]) == (True, None)


def test_missing_openems_leaves_the_part_unverified_and_exits_3(tmp_path):
    environment = {**os.environ, "CAVITAS_OPENEMS_PYTHON": str(tmp_path / "none")}
    done = run_cli(
        "design", CASES / "filter.toml", "-o", tmp_path / "out", "--verify", env=environment
    )
    assert_refused(done, 3, "python3-openems")
    assert done.stdout.startswith("openEMS was not found") and "unverified" in done.stderr
    assert (tmp_path / "out" / "body.step").exists()
    doctor = run_cli("doctor", env=environment)
    assert doctor.returncode == 0
    assert "missing, install it with" in doctor.stdout


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.skipif(not Path("/proc/self").exists(), reason="finds the workers through /proc")
def test_interrupt_leaves_no_worker_and_no_file(ending, openems, tmp_path):
    def workers():
        found = []
        for path in Path("/proc").glob("[0-9]*/cmdline"):
            try:
                found += [path] * (
                    f"{tmp_path}/cavitas-openems" in path.read_text(errors="replace")
                )
            except OSError:
                continue
        return found

    def wait_for(condition):
        deadline = time.monotonic() + 60
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert condition()

    command = [sys.executable, "-m", "cavitas", "simulate", CASES / "existing_filter.toml"]
    with subprocess.Popen(
        [*command, "--solver", "openems", "-o", tmp_path / "a.s2p"],
        env={**os.environ, "TMPDIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: list(tmp_path.glob("**/probe_0")))
        assert workers()
        process.send_signal(ending)
        message = process.communicate()[1]
    if ending == signal.SIGKILL:
        wait_for(lambda: not workers())
        logs = [log.read_text() for log in tmp_path.glob("**/openems.log")]
        assert logs and not any("iterations with" in log for log in logs)
    else:
        assert (process.returncode, message) == (130, "interrupted\n")
        assert (workers(), list(tmp_path.iterdir())) == ([], [])


def test_interrupted_write_keeps_the_earlier_result(filter_folder, tmp_path):
    folder = shutil.copytree(filter_folder, tmp_path / "out")
    before = contents(folder)
    with pytest.raises(KeyboardInterrupt), staged_folder(folder, "design") as stage:
        (stage / "cavity.step").write_text("half")
        raise KeyboardInterrupt
    assert contents(folder) == before


def test_files_that_are_not_ours_are_never_overwritten(filter_folder, tmp_path):
    for name in ("body.step", "measured.s2p", "filter.toml"):
        (tmp_path / name).write_text("mine")
    design = shutil.copytree(filter_folder, tmp_path / "design")
    before = contents(tmp_path)
    assert_refused(run_cli("design", CASES / "filter.toml", "-o", tmp_path), 2, "body.step")
    assert_refused(run_cli("simulate", design, "-o", tmp_path / "measured.s2p"), 2, "measured.s2p")
    assert_refused(run_cli("init", "filter", cwd=tmp_path), 2, "filter.toml")
    assert_refused(run_cli("synth", CASES / "filter.toml", "-o", design), 2, "cavitas design")
    assert_refused(
        run_cli("synth", CASES / "filter.toml", "-o", tmp_path / "body.step"), 2, "folder"
    )
    assert contents(tmp_path) == before


def test_file_list_of_a_report_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "precious").write_text("mine")
    report = {
        "generator": "cavitas",
        "command": "synth",
        "files": ["../precious", str(tmp_path / "precious")],
    }
    (tmp_path / "out" / "report.json").write_text(json.dumps(report))
    spec = cavitas.load_spec(CASES / "filter.toml")
    assert cavitas.save_circuit(spec, cavitas.synthesize(spec), tmp_path / "out")
    assert (tmp_path / "precious").read_text() == "mine"


def test_error_names_only_flags_that_the_command_has(filter_folder, tmp_path):
    shutil.copy(filter_folder / "design.json", tmp_path)
    (tmp_path / "response.s2p").write_text("11 0 0 1 0 1 0 0 0\n12 0 0 1 0 1 0 0 0\n")
    assert_refused(run_cli("extract", "response.s2p", "-o", "out", cwd=tmp_path), 2, "--options")
    assert_refused(run_cli("tolerance", ".", "-o", "out", cwd=tmp_path), 2, "`options`")


def test_simulate_reopens_a_design(filter_folder, tmp_path):
    response = read_network(filter_folder / "response.s2p")[450:551:100]
    start, stop = response.f / 1e9
    for _ in range(2):
        done = run_cli(
            "simulate", filter_folder, "-o", tmp_path / "a.s2p",
            "--start-ghz", start, "--stop-ghz", stop, "--points", 2,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr
    assert np.abs(read_network(tmp_path / "a.s2p").s - response.s).max() < 2e-3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "a.s4p"], [".s2p"]),
        (["-o", "a.s2p", "--start-ghz", "10600"], ["--start-ghz", "10.6 meant"]),
        (["-o", "a.s2p", "--start-ghz", "11", "--stop-ghz", "10"], ["below"]),
        (["-o", "a.s2p", "--points", "9999999"], ["--points"]),
        (["-o", "a.s2p", "--solver", "hfss"], ["fem, openems"]),
        ([], ["--output"]),
    ],
)
def test_bad_arguments_exit_2(arguments, words, tmp_path):
    assert_refused(
        run_cli("simulate", CASES / "existing_filter.toml", *arguments, cwd=tmp_path), 2, *words
    )
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[:900], "line"),
        (lambda text: text.replace('"format": 1', '"format": 9'), "format 9"),
        (lambda text: text.replace('"feeds"', '"fids"'), "feeds"),
        (
            lambda text: re.sub(r'"cavity_1_length": 1\d', '"cavity_1_length": -1', text),
            "cavity_1_length",
        ),
    ],
)
def test_damaged_design_file_is_refused(damage, cause, filter_folder, tmp_path):
    (tmp_path / "design.json").write_text(damage((filter_folder / "design.json").read_text()))
    with pytest.raises(cavitas.InputError, match=f"design.json.*{cause}"):
        cavitas.load_part(tmp_path)


def test_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert_site_designs_a_part(tmp_path)


@pytest.mark.slow
def test_git_url_works_outside_the_checkout(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation"]
    install += ["--target", tmp_path / "site", f"git+{ROOT.as_uri()}"]
    subprocess.run(install, check=True, capture_output=True)
    assert_site_designs_a_part(tmp_path)


def assert_site_designs_a_part(tmp_path):
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(tmp_path / "site")}}
    where = subprocess.check_output(
        [sys.executable, "-c", "import cavitas; print(cavitas.__file__)"], **options
    )
    assert where.startswith(bytes(tmp_path))
    assert run_cli("init", "filter", **options).returncode == 0
    assert run_cli("design", "filter.toml", "-o", "out", **options).returncode == 0


@pytest.mark.slow
def test_terminal_gets_a_bar_and_a_table_and_a_pipe_gets_plain_lines(tmp_path):
    command = [sys.executable, "-m", "cavitas", "design", CASES / "filter.toml", "-o", tmp_path]
    ours, theirs = pty.openpty()
    terminal = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(command, stdout=theirs, env=terminal), os.fdopen(ours, "rb", 0) as screen:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := screen.read(4096):
                shown += more
    text = re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode())
    assert re.search(r"0:00:\d\d designing, solve \d\s+best: return loss", text)
    assert re.search(r"return loss +25\.\d\d dB +≥ 25 dB +met", text) and "mapped start" not in text
    piped = run_cli("synth", CASES / "filter.toml", "-o", tmp_path / "circuit").stdout
    assert piped.splitlines()[-1].startswith("Spec met") and "\x1b" not in piped
