"""The queue and its folder: deletion, a second server, units, names of uploads and content types."""

import io
import mimetypes
import shutil
import time
from contextlib import closing

import pytest
from conftest import CASES, run_cli

import cavitas
from cavitas.io.folders import write_index
from cavitas.web import jobs as queue
from cavitas.web.app import make_app
from cavitas.web.measurements import measurement_task, upload_name

LARGE = (CASES / "eight_port.toml").read_text()


@pytest.fixture
def jobs(tmp_path):
    with closing(queue.Jobs(tmp_path / "designs", "http://127.0.0.1:1/")) as jobs:
        yield jobs


@pytest.fixture
def client(jobs):
    return make_app(jobs).test_client()


def finished(jobs, number, report=(), **task):
    """A job that has ended, with no work done."""
    job, task = queue.job_folder(jobs.home, number), {"kind": "design", "name": "a", **task}
    job.write("task", task)
    job.result.mkdir()
    write_index(job.result, task["kind"], {"status": "met", "verdict": "Spec met.", **dict(report)})
    return job


def states(jobs):
    return {job.number: jobs.state(job)["status"] for job in jobs.all()}


def wait_for(jobs, wanted):
    deadline = time.monotonic() + 20
    while states(jobs) != wanted:
        assert time.monotonic() < deadline, states(jobs)
        time.sleep(0.05)


def test_folders_that_are_deleted_by_hand_do_not_stall_the_queue(client, jobs):
    for _ in range(4):
        client.post("/api/jobs", json={"toml": LARGE})
    shutil.rmtree(jobs.home / "0002")
    client.post("/api/jobs/1/cancel")
    wait_for(jobs, {1: "cancelled", 3: "running", 4: "waiting"})
    (jobs.home / "0003").rename(jobs.home.parent / "bin")
    wait_for(jobs, {1: "cancelled", 4: "running"})
    assert not (jobs.home / "0002").exists()


def test_job_that_cannot_start_fails_and_the_next_runs(client, jobs):
    for _ in range(3):
        client.post("/api/jobs", json={"toml": LARGE})
    queue.job_folder(jobs.home, 2).log.mkdir()
    client.post("/api/jobs/1/cancel")
    wait_for(jobs, {1: "cancelled", 2: "failed", 3: "running"})


def test_deleted_jobs_leave_nothing_and_keep_their_numbers(client, jobs):
    for _ in range(3):
        client.post("/api/jobs", json={"toml": LARGE})
    for number in (3, 1):
        assert client.post(f"/api/jobs/{number}/delete").json == {"kept": []}
    wait_for(jobs, {2: "running"})
    assert [path.name for path in jobs.home.iterdir() if path.is_dir()] == ["0002"]
    assert client.post("/api/jobs/3/delete").status_code == 404
    jobs.close()
    with closing(queue.Jobs(jobs.home)) as again:
        assert make_app(again).test_client().post("/api/jobs", json={"toml": LARGE}).json["id"] == 4


def test_design_is_deleted_with_its_rounds_but_not_with_the_users_files(client, jobs):
    design = finished(jobs, 1)
    finished(jobs, 2, kind="tune", of=1)
    finished(jobs, 3, kind="tune", of=1, after=2)
    finished(jobs, 4)
    (design.result / "notes.txt").write_text("mine")
    assert "job 3 is the next round" in client.post("/api/jobs/2/delete").json["error"]
    assert client.post("/api/jobs/1/delete").json == {"kept": [str(design.path)]}
    assert list(states(jobs)) == [4]
    assert [path.name for path in design.path.rglob("*")] == ["result", "notes.txt"]


def test_second_server_is_referred_to_the_first(jobs):
    done = run_cli("serve", "--no-browser", "--port", 0, "-o", jobs.home, timeout=60)
    assert done.returncode == 2
    assert "in use by another `cavitas serve`; open http://127.0.0.1:1/" in done.stderr
    with pytest.raises(cavitas.InputError, match="in use"):
        queue.Jobs(jobs.home)


@pytest.mark.parametrize(
    ("serial", "turned", "wanted"),
    [
        ("A1", True, ("A1", 4, 3)),
        (" a１", True, ("A1", 4, 3)),
        ("A1", False, ("A1", 2, 2)),
        ("B", True, ("B", 3, 2)),
        ("B", False, ("B", None, 1)),
        ("C", True, ("C", None, 1)),
        ("", True, ("", 5, 2)),
    ],
)
def test_round_follows_the_right_one_of_its_own_unit(jobs, serial, turned, wanted):
    design = jobs.state(finished(jobs, 1, {"screws": [{}]}))
    finished(jobs, 2, {"number": 1}, kind="tune", of=1, serial="A1")
    finished(jobs, 3, {"number": 1}, kind="tune", of=1, serial="B")
    finished(jobs, 4, {"number": 2}, kind="tune", of=1, serial="A1", after=2)
    finished(jobs, 5, {"number": 1}, kind="tune", of=1)
    task = measurement_task(jobs, design, ["a.s2p"], serial, turned)
    assert (task["serial"], task["after"], task["round"]) == wanted


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("滤波器_13.s2p", "滤波器_13.s2p"),
        ("ตัวกรอง 1.s2p", "ตัวกรอง 1.s2p"),
        ("Mu\u0308ller 25.12.2026.S2P", "Müller 25.12.2026.S2P"),
        ("C:\\bench\\..\\a:b?.s2p", "a_b_.s2p"),
        ("..", "sweep.txt"),
        ("nul.s2p", "_nul.s2p"),
        ("測" * 200 + "_12.s2p", "測" * 39 + "_12.s2p"),
    ],
)
def test_upload_keeps_its_name_in_any_alphabet(name, kept):
    assert upload_name(name) == kept


def test_uploads_that_differ_only_in_other_letters_are_both_kept(client, jobs):
    finished(jobs, 1)
    names = ["вход.s2p", "выход.s2p"]
    files = [(io.BytesIO(name.encode()), name) for name in names]
    assert client.post("/api/jobs/1/measurements", data={"files": files}).json["files"] == names
    assert [(jobs.get(2).uploads / name).read_text("utf-8") for name in names] == names


def test_content_types_do_not_come_from_the_system(client, monkeypatch):
    monkeypatch.setattr(mimetypes, "guess_type", lambda *_, **__: ("text/plain", None))
    wanted = {
        "/": "text/html",
        "/static/jobs.js": "text/javascript",
        "/shared/charts.js": "text/javascript",
        "/static/page.css": "text/css",
        "/shared/report.css": "text/css",
    }
    for path, kind in wanted.items():
        with client.get(path) as answer:
            assert answer.content_type == f"{kind}; charset=utf-8"
    assert client.get("/static/none.js").is_json
