"""What the page's server refuses, and what it leaves behind."""

import io
import json
import socket
import time
import tomllib
from contextlib import closing
from urllib.request import ProxyHandler, Request, build_opener

import psutil
import pytest
import tomli_w
from browsing import served
from conftest import CASES
from hypothesis import given
from hypothesis import strategies as st
from own_parts import ends, guide_solid, ports, solid_spec

import cavitas
from cavitas.spec.requirements import Requirements
from cavitas.web import app as routes
from cavitas.web import jobs as queue
from cavitas.web.form import form_fields, tables_of, toml_of
from cavitas.web.shape_files import ShapeFiles
from cavitas.web.sheets import from_form, from_toml

LARGE = (CASES / "eight_port.toml").read_text()


@pytest.fixture
def jobs(tmp_path):
    with closing(queue.Jobs(tmp_path / "designs")) as jobs:
        yield jobs


@pytest.fixture
def client(jobs):
    return routes.make_app(jobs).test_client()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "http://localhost", "Sec-Fetch-Site": "same-origin"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost:81"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://localhost:81"}, 403),
        ({"Origin": "null"}, 403),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"}, 403),
    ],
)
def test_only_the_page_itself_is_answered(client, headers, status):
    sent = {"headers": headers, "environ_overrides": {"SERVER_PORT": "80"}}
    assert client.get("/api/jobs", **sent).status_code == status
    assert client.post("/api/sheet", json={"form": {}}, **sent).status_code == status


@pytest.mark.parametrize(
    "path",
    ["/shared/../pages.py", "/shared/..%2Fpages.py", "/static/../app.py", "/jobs/1/report.html",
     "/jobs/../README.txt", "/api/jobs/1/task", f"/jobs/{10**40}/files.zip"],
)  # fmt: skip
def test_nothing_else_is_served(client, path):
    assert client.get(path).status_code == 404


def test_a_path_in_a_spec_is_never_opened(client, jobs, tmp_path):
    solid_spec(tmp_path, guide_solid(0, 9), ends(0, 9))
    geometry = {"solid": str(tmp_path / "air.step"), "ports": ports(*ends(0, 9))}
    text = tomli_w.dumps({"geometry": geometry})
    for key in (None, "0" * 32, str(tmp_path), ["air.step"]):
        answer = client.post("/api/jobs", json={"kind": "simulate", "toml": text, "file": key})
        assert answer.status_code == 400 and "drop air.step here" in answer.json["error"]
    assert "preview" not in from_toml(text) and not jobs.all()


def test_only_the_latest_shape_files_are_kept(tmp_path):
    files = ShapeFiles(tmp_path)
    keys = [files.add("../a.step", bytes([n]))["key"] for n in range(20)]
    assert files.find(keys[-1]).read_bytes() == bytes([19])
    assert sum(files.find(key) is not None for key in keys) == 12


@pytest.mark.parametrize("body", [[], {"toml": 3}, {"toml": ""}, {"toml": LARGE, "name": "x" * 81}])
def test_bad_request_is_refused_in_words(client, body):
    answer = client.post("/api/jobs", json=body)
    assert answer.status_code == 400 and answer.json["error"]


def test_queue_is_limited(client, jobs):
    answers = [client.post("/api/jobs", json={"toml": LARGE}) for _ in range(queue.MAX_QUEUED + 2)]
    assert [each.status_code for each in answers[-2:]] == [200, 429]
    states = [each["status"] for each in client.get("/api/jobs").json["jobs"]]
    assert states == ["waiting"] * queue.MAX_QUEUED + ["running"]
    assert client.post("/api/jobs/2/cancel").json["status"] == "cancelled"
    assert client.post("/api/jobs", json={"toml": LARGE}).status_code == 200


def test_uploads_are_limited_and_stay_in_their_folder(client, jobs, monkeypatch):
    job = queue.job_folder(jobs.home, 1)
    job.write("task", {"kind": "design", "name": "a"})
    job.write("result/report", {"status": "met", "verdict": "Spec met."})

    def upload(name, size):
        return client.post(
            "/api/jobs/1/measurements", data={"files": (io.BytesIO(b"1" * size), name)}
        )

    monkeypatch.setattr(routes, "MAX_UPLOAD_BYTES", 10_000)
    assert upload("large.s2p", 10_001).status_code == 413
    assert upload("../../../dut_12.s2p", 10).json["files"] == ["dut_12.s2p"]
    assert [path.name for path in jobs.home.parent.rglob("*.s2p")] == ["dut_12.s2p"]
    assert (
        client.post("/api/sheet", data=" " * 1_000_001, content_type="application/json").status_code
        == 413
    )


def test_folder_of_other_files_and_port_in_use_are_refused(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(cavitas.InputError, match="holds files that are not from `cavitas serve`"):
        cavitas.serve(tmp_path, 0, browser=False)
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(cavitas.InputError, match="cannot be used"),
    ):
        cavitas.serve(tmp_path / "new", taken.getsockname()[1], browser=False)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.txt"]


@pytest.mark.parametrize("end", ["terminate", "kill"])
def test_stopped_server_leaves_no_process_and_keeps_its_list(tmp_path, end):
    with served(tmp_path) as (server, address):
        body, kind = json.dumps({"toml": LARGE}).encode(), {"Content-Type": "application/json"}
        build_opener(ProxyHandler({})).open(Request(f"{address}api/jobs", body, kind)).close()
        own = psutil.Process(server.pid)
        assert {each.laddr.ip for each in own.net_connections()} == {"127.0.0.1"}
        (worker,) = own.children()
        getattr(server, end)()
        server.wait(20)
    deadline = time.monotonic() + 20
    while worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    with closing(queue.Jobs(tmp_path)) as jobs:
        assert [jobs.state(job)["status"] for job in jobs.all()] == ["stopped"]


def test_every_example_has_a_preview_and_goes_through_the_form_unchanged(client):
    examples = client.get("/api/form").json["examples"]
    assert len(examples) > 30
    for name, text in examples.items():
        answer = from_toml(text)
        if answer.get("given"):
            assert answer["solvable"] and answer["preview"]["image"], name
            continue
        assert tomllib.loads(toml_of(tables_of(answer["form"]))) == tomllib.loads(text)
        picture = answer["preview"]
        assert answer["complete"] and (picture.get("image") or picture["chart"]["panels"]), name


def test_form_has_every_key_of_its_tables():
    fields = {
        table["key"]: {each["key"]: each for each in table["fields"]} for table in form_fields()
    }
    assert fields["requirements"].keys() == Requirements.model_fields.keys()
    assert fields["waveguide"]["coupling"]["choices"] == ["iris", "post", "septum"]
    assert fields["requirements"]["passband_ghz"].items() >= {"type": "pair", "unit": "GHz"}.items()


TEXTS = st.text(max_size=8) | st.sampled_from(
    ["1", ".5", "1e400", "nan", "1\nx = 2", "2020-01-01", "{}", "[[1]]"]
)


@given(st.fixed_dictionaries({"passband_ghz": st.lists(TEXTS, max_size=3), "vswr": TEXTS}), TEXTS)
def test_any_typing_gives_faults_and_valid_toml(sheet, text):
    answer = from_form(
        {"requirements": {**sheet, "return_loss_db": "20"}, "topology": {"section_starts": text}}
    )
    assert "requirements" in tomllib.loads(answer["toml"]) and (
        answer["faults"] or answer["preview"]
    )
