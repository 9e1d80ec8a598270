"""Batches on real Dask clusters, all on loopback."""

import csv
import json
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil
import pytest
import tomli_w
from conftest import CASES, read_network, run_cli
from drawings import board, drill, holes
from independent import db

import cavitas
from cavitas.batch import task
from cavitas.batch.cache import Cache
from cavitas.batch.jobs import plan_jobs

EXISTING = (CASES / "existing_filter.toml").read_text()
DESIGN = (CASES / "filter.toml").read_text().replace("order = 4", "order = 2")


def summary(folder):
    with (folder / "summary.csv").open() as file:
        return {row["job"]: row for row in csv.DictReader(file)}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_sweep_gives_every_combination_and_keys_follow_content(tmp_path):
    jobs = plan_jobs([CASES / "filter_sweep.toml"])
    assert [tuple(job.settings.values()) for job in jobs] == [
        (b, n) for b in (100, 200, 300) for n in (3, 5)
    ]
    (tmp_path / "a.toml").write_text(DESIGN)
    (tmp_path / "b.toml").write_text(
        DESIGN.replace("WR75", "wr-75") + "\n[sweep]\nwall_mm = [2.0, 2.5]\n"
    )
    plain, same, thicker = (
        job.task.key for job in plan_jobs([tmp_path / "a.toml", tmp_path / "b.toml"])
    )
    assert plain == same != thicker
    assert plain != plan_jobs([tmp_path / "a.toml"], "openems")[0].task.key


def test_keys_follow_the_version_of_openems_where_it_is_used(monkeypatch, tmp_path):
    def keys(version):
        python = tmp_path / version
        python.write_text(f"#!/bin/sh\necho {version}\n")
        python.chmod(0o755)
        monkeypatch.setenv("CAVITAS_OPENEMS_PYTHON", str(python))
        jobs = plan_jobs([CASES / "filter.toml", CASES / "filter_siw.toml"])
        return [job.task.key for job in jobs + plan_jobs([CASES / "filter.toml"], "openems")]

    assert [a == b for a, b in zip(keys("0.1"), keys("0.2"), strict=True)] == [True, False, False]


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ("wal_mm = [1]", "waveguide.wall_mm"),
        ("wall_mm = 1", "list"),
        (f"order = {[2] * 101}\nwall_mm = {[2] * 101}", "10000"),
    ],
    ids=range(3),
)
def test_bad_sweep_fails_alone(sweep, cause, tmp_path):
    (tmp_path / "filter.toml").write_text(f"{DESIGN}\n[sweep]\n{sweep}\n")
    bad, good = plan_jobs([tmp_path / "filter.toml", CASES / "filter.toml"])
    assert cause in bad.error
    assert (good.name, good.error) == ("filter_2", "")


def test_damaged_cache_entry_is_a_miss(tmp_path):
    cache, files = (
        Cache(tmp_path),
        {"report.json": b'{"files": ["report.json", "a"]}', "a": bytes(range(256))},
    )
    cache.put("key", files)
    whole = (tmp_path / "key.zip").read_bytes()
    assert cache.get("key") == files
    for place in range(len(whole)):
        (tmp_path / "key.zip").write_bytes(
            whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        )
        assert cache.get("key") in (None, files)
        (tmp_path / "key.zip").write_bytes(whole[:place])
        assert cache.get("key") is None


@pytest.mark.slow
def test_killed_batch_resumes_and_shares_its_cache(tmp_path):
    (tmp_path / "=1+1.toml").write_text(DESIGN.replace("center_ghz", "centre_ghz"))
    (tmp_path / "sweep.toml").write_text(
        DESIGN + "\n[sweep]\nbandwidth_mhz = [100, 150, 200, 4500]\n"
    )
    arguments = ["batch", "=1+1.toml", "sweep.toml", "-o", "out", "--workers", "1"]
    entries = tmp_path / "out" / ".cache"
    with subprocess.Popen([sys.executable, "-m", "cavitas", *arguments], cwd=tmp_path) as batch:
        wait_for(lambda: list(entries.glob("*.zip")))
        family = [psutil.Process(batch.pid), *psutil.Process(batch.pid).children(recursive=True)]
        listening = {
            c.laddr.ip for each in family for c in each.net_connections() if c.status == "LISTEN"
        }
        batch.kill()
    assert listening == {"127.0.0.1"}
    wait_for(
        lambda: not any(each.is_running() and each.status() != "zombie" for each in family), 30
    )
    finished = {path: path.stat().st_mtime_ns for path in entries.glob("*.zip")}

    assert run_cli(*arguments, cwd=tmp_path, fresh=True).returncode == 1
    rows = summary(tmp_path / "out")
    assert [row["status"] for row in rows.values()] == ["failed", "met", "met", "met", "failed"]
    assert sum(row["cached"] == "True" for row in rows.values()) == len(finished) < 3
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in finished.items())
    assert rows["_1+1"]["error"].startswith("'=1+1.toml")
    assert float(rows["sweep_3"]["return_loss_db"]) > 25
    assert cavitas.load_part(tmp_path / "out" / "sweep_3").circuit.band.bandwidth_mhz == 200
    assert 'href="sweep_1/report.html"' in (tmp_path / "out" / "index.html").read_text()

    (tmp_path / "other.toml").write_text(DESIGN)
    (outcome,) = cavitas.run_batch([tmp_path / "other.toml"], tmp_path / "second", cache=entries)
    assert (outcome.status, outcome.cached) == ("met", True)


@pytest.mark.slow
def test_local_worker_that_is_killed_is_replaced(tmp_path):
    (tmp_path / "sweep.toml").write_text(
        f"{EXISTING}\n[sweep]\nwall_mm = {[1.6 + n / 10 for n in range(6)]}\n"
    )
    command = [sys.executable, "-m", "cavitas", "batch", "sweep.toml", "-o", "out", "--workers=1"]
    with subprocess.Popen(command, cwd=tmp_path) as batch:
        wait_for(lambda: list(tmp_path.glob("out/.cache/*.zip")))
        family = psutil.Process(batch.pid).children(recursive=True)
        (worker,) = (each for each in family if each.net_connections())
        worker.kill()
    assert batch.returncode == 1
    assert [row["status"] for row in summary(tmp_path / "out").values()] == ["not judged"] * 6


@pytest.fixture
def cluster(tmp_path):
    """A scheduler's process and address, and what starts a worker for it."""
    info = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(module, *words):
            home = tmp_path / f"home{len(list(tmp_path.glob('home*')))}"
            home.mkdir()
            command = [sys.executable, "-m", f"distributed.cli.{module}", *local, *words]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=home, env={**os.environ, "TMPDIR": str(home)})
            )
            stack.callback(process.kill)
            return process

        def address():
            with suppress(OSError, ValueError):
                return json.loads(info.read_text())["address"]

        scheduler = start("dask_scheduler", "--port", "0", "--scheduler-file", str(info))
        wait_for(address)
        yield (
            scheduler,
            address(),
            lambda: start("dask_worker", address(), "--nthreads", "1", "--no-nanny"),
        )


@pytest.mark.slow
def test_batch_with_no_workers_says_so_and_ends_as_does_one_that_loses_its_scheduler(
    cluster, tmp_path
):
    scheduler, address, _ = cluster
    (tmp_path / "a.toml").write_text(EXISTING)
    arguments = ["batch", "a.toml", "-o", "out", "--scheduler", address]
    done = run_cli(*arguments, "--wait-minutes", 0.02, cwd=tmp_path, fresh=True)
    assert done.returncode == 3 and "has had no worker for 0.02 minutes" in done.stderr
    assert summary(tmp_path / "out")["a"]["error"].startswith("not run")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [sys.executable, "-m", "cavitas", *arguments], cwd=tmp_path, **pipes
    ) as batch:
        assert "has no workers; waiting for up to 60 minutes" in batch.stdout.readline()
        scheduler.kill()
        message = batch.communicate()[1]
    assert batch.returncode == 3
    assert message.startswith(
        f"error: the connection to the scheduler at {address} was lost. 0 of 1"
    )


def test_code_hash_does_not_depend_on_line_ends(monkeypatch):
    digest, read = task.software_digest.__wrapped__, Path.read_bytes
    before = digest()
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path).replace(b"\n", b"\r\n"))
    assert digest() == before


def test_job_says_and_draws_what_it_left_out_of_its_shape(tmp_path):
    spec = board(tmp_path, drill(holes() + ";TYPE=NON_PLATED\nT2\nX11.75Y11.0\n")).spec
    (tmp_path / "aux.toml").write_text(
        tomli_w.dumps(spec.model_dump(include={"siw", "geometry"}, exclude_none=True))
    )
    (outcome,) = cavitas.run_batch([tmp_path / "aux.toml"], tmp_path / "out", workers=1)
    assert "marked as not plated" in outcome.note
    assert (tmp_path / "out" / "_aux" / "shape.png").exists()  # Windows has a device named aux.


@pytest.mark.slow
def test_existing_cluster_survives_the_loss_of_a_worker(cluster, tmp_path):
    (tmp_path / "sweep.toml").write_text(
        f"{EXISTING}\n[sweep]\nwall_mm = {[1.6 + n / 10 for n in range(8)]}\n"
    )
    _, address, start_worker = cluster
    workers = [start_worker() for _ in range(2)]
    outcomes = cavitas.run_batch(
        [tmp_path / "sweep.toml"],
        tmp_path / "out",
        scheduler=address,
        progress=lambda line: line.startswith("[") and workers[0].kill(),
    )
    assert [outcome.status for outcome in outcomes] == ["not judged"] * 8
    alone = cavitas.simulate(cavitas.load_spec(CASES / "existing_filter.toml"))
    assert db(read_network(tmp_path / "out" / "sweep_5" / "response.s2p").s) == pytest.approx(
        db(alone.s), abs=1e-3
    )
