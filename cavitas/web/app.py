"""The HTTP routes of the design page."""

import io
import re
import time
import zipfile
from http import HTTPStatus
from pathlib import Path
from typing import IO, Any

from flask import Flask, Request, Response, abort, jsonify, request, send_file, send_from_directory
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

import cavitas
from cavitas.core.errors import InputError
from cavitas.io.folders import staged_names, write_atomically
from cavitas.io.text_files import decoded
from cavitas.report.pages import STATIC
from cavitas.spec import naming
from cavitas.spec.reader import MAX_SPEC_BYTES
from cavitas.spec.usage import check_keys
from cavitas.web import sheets
from cavitas.web.form import form_fields
from cavitas.web.guards import REPORT_POLICY, refuse_foreign_requests, with_policies
from cavitas.web.job_folder import DESIGN, SIMULATE, JobFolder
from cavitas.web.jobs import Jobs, QueueFull
from cavitas.web.measurements import measurement_task, safe_name, upload_name
from cavitas.web.shape_files import ShapeFiles, matching_file, named_file

MAX_UPLOAD_BYTES, MAX_FILES = 100_000_000, 120
"""Limits on one upload. A sixteen-port takes 120 two-port files."""

MAX_NAME, MAX_NOTE = 80, 2000

_CONTENT_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".pdf": "application/pdf",
}


def make_app(jobs: Jobs) -> Flask:
    """The Flask application that serves the page for these jobs."""

    class Upload(Request):
        def _get_file_stream(self, *arguments: Any, **keywords: Any) -> IO[bytes]:
            """Buffer uploads in memory, since nothing may be written outside the jobs' folder."""
            return io.BytesIO()

    app = Flask(__name__)
    app.request_class = Upload
    app.config.update(MAX_CONTENT_LENGTH=MAX_SPEC_BYTES, MAX_FORM_PARTS=MAX_FILES + 10)
    app.before_request(refuse_foreign_requests)
    app.after_request(with_policies)
    app.after_request(_with_fixed_type)
    app.register_error_handler(HTTPException, _error_response)
    app.register_error_handler(InputError, _error_response)
    _add_sheets(app, jobs)
    _add_jobs(app, jobs)
    _add_results(app, jobs)
    return app


def _error_response(error: Exception) -> tuple[Response, int]:
    if isinstance(error, RequestEntityTooLarge):
        limit = (request.max_content_length or 0) / 1e6
        return jsonify(error=f"too large; the limits are {limit:g} MB and {MAX_FILES} files"), 413
    if isinstance(error, HTTPException):
        return jsonify(error=error.description), error.code or 500
    return jsonify(error=str(error)), 429 if isinstance(error, QueueFull) else 400


def _json_body() -> dict[str, Any]:
    try:
        body = request.get_json()
    except RecursionError:
        body = None
    return body if isinstance(body, dict) else abort(400, "a JSON object is needed")


def _text(body: dict[str, Any], key: str, limit: int) -> str:
    text = body.get(key, "")
    if not isinstance(text, str) or len(text) > limit:
        raise InputError(f"{key}: must be text of up to {limit} characters")
    return text.encode(errors="replace").decode()


def _file_name(name: str) -> str:
    """A name that is safe for downloads and titles: any alphabet, but no path characters."""
    return safe_name(name) or "design"


def _with_fixed_type(response: Response) -> Response:
    """Set a file's content type by its extension. The system's own table may be wrong."""
    extension = ".html" if request.path == "/" else Path(request.path).suffix
    if extension in _CONTENT_TYPES and response.status_code < HTTPStatus.BAD_REQUEST:
        response.mimetype = _CONTENT_TYPES[extension]
    return response


def _is_for_the_page(toml: str) -> bool:
    tables = set(re.findall(r"^\[(\w+)\]", toml, re.MULTILINE))
    return bool(tables & {"waveguide", "siw"}) and "sweep" not in tables


def _add_sheets(app: Flask, jobs: Jobs) -> None:
    @app.get("/")
    def page() -> Response:
        return app.send_static_file("page.html")

    @app.get("/shared/<name>")
    def shared(name: str) -> Response:
        return send_from_directory(STATIC, name)

    @app.get("/api/form")
    def form() -> dict[str, Any]:
        texts = {name: path.read_text("utf-8") for name, path in cavitas.example_specs().items()}
        examples = {name: text for name, text in texts.items() if _is_for_the_page(text)}
        return {"fields": form_fields(), "examples": examples}

    @app.post("/api/sheet")
    def sheet() -> dict[str, Any]:
        if "toml" in (body := _json_body()):
            return sheets.from_toml(
                _text(body, "toml", MAX_SPEC_BYTES), ShapeFiles(jobs.home).find(body.get("file"))
            )
        return sheets.from_form(body.get("form"))

    @app.post("/api/sheet/file")
    def sheet_file() -> dict[str, Any]:
        return sheets.from_toml(decoded(request.get_data(), "the file"))

    @app.post("/api/sheet/shape")
    def shape_file() -> dict[str, Any]:
        request.max_content_length = MAX_UPLOAD_BYTES
        file = request.files.get("file") or abort(400, "a file is needed")
        return ShapeFiles(jobs.home).add(file.filename or "", file.read())


def _add_jobs(app: Flask, jobs: Jobs) -> None:
    @app.get("/api/jobs")
    def listed() -> dict[str, Any]:
        return {"jobs": [jobs.state(job) for job in jobs.all()]}

    @app.post("/api/jobs")
    def design() -> dict[str, Any]:
        body = _json_body()
        text, name = _text(body, "toml", MAX_SPEC_BYTES), _text(body, "name", MAX_NAME).strip()
        source = f"{_file_name(name)}.toml"
        spec = sheets.checked(text, source)
        kind = SIMULATE if body.get("kind") == SIMULATE else DESIGN
        with naming(spec):
            check_keys(spec, kind)
        if kind == SIMULATE and not spec.is_given:
            raise InputError(f"{source}: has no [dimensions] or [geometry] to simulate")
        upload = ShapeFiles(jobs.home).find(body.get("file"))
        files = [matching_file(spec, upload)] if named_file(spec) else []
        task = {
            "kind": kind,
            "files": [each.name for each in files],
            "name": name or repr(spec).removeprefix("<Spec: ").removesuffix(">"),
            "note": _text(body, "note", MAX_NOTE),
            "source": source,
            "verify": body.get("verify") is True,
        }

        def fill(job: JobFolder) -> None:
            write_atomically(job.spec, text.encode())
            for each in files:
                write_atomically(job.uploads / each.name, each.read_bytes())

        return jobs.state(jobs.add(task, fill))

    @app.get("/api/jobs/<int:number>/<any(progress, picture, curves):name>")
    def stored(number: int, name: str) -> dict[str, Any]:
        found = (jobs.get(number) or abort(404)).read(name)
        return {**found, "seconds": time.time() - found["started"]} if "started" in found else found

    @app.post("/api/jobs/<int:number>/cancel")
    def cancel(number: int) -> dict[str, Any]:
        jobs.cancel(job := jobs.get(number) or abort(404))
        return jobs.state(job)

    @app.post("/api/jobs/<int:number>/delete")
    def delete(number: int) -> dict[str, Any]:
        return {"kept": [str(path) for path in jobs.delete(jobs.get(number) or abort(404))]}

    @app.post("/api/jobs/<int:number>/measurements")
    def measured(number: int) -> dict[str, Any]:
        request.max_content_length = MAX_UPLOAD_BYTES
        design = jobs.state(jobs.get(number) or abort(404))
        files = request.files.getlist("files")
        names = [upload_name(file.filename or "") for file in files]
        serial, turned = request.form.get("serial", ""), bool(request.form.get("turned"))
        task = measurement_task(jobs, design, names, serial, turned)
        if not 0 < len(files) <= MAX_FILES or len({*map(str.casefold, names)}) < len(names):
            raise InputError(f"drop 1 to {MAX_FILES} measured files, each with its own name")
        task["name"] = ", ".join(names)[:MAX_NAME]

        def fill(job: JobFolder) -> None:
            for name, file in zip(names, files, strict=True):
                write_atomically(job.uploads / name, file.read())

        return jobs.state(jobs.add(task, fill))


def _add_results(app: Flask, jobs: Jobs) -> None:
    def written(number: int) -> JobFolder:
        job = jobs.get(number)
        return job if job and job.is_written else abort(404)

    @app.get("/jobs/<int:number>/report.html")
    def report(number: int) -> Response:
        response = send_from_directory(written(number).result, "report.html")
        response.headers["Content-Security-Policy"] = REPORT_POLICY
        return response

    @app.get("/jobs/<int:number>/compliance.pdf")
    def compliance(number: int) -> Response:
        return send_from_directory(written(number).result, "compliance.pdf")

    @app.get("/jobs/<int:number>/spec.toml")
    def spec(number: int) -> Response:
        job = jobs.get(number) or abort(404)
        return send_from_directory(job.path, job.spec.name, mimetype="text/plain")

    @app.get("/jobs/<int:number>/uploads/<name>")
    def uploaded(number: int, name: str) -> Response:
        job = jobs.get(number) or abort(404)
        return send_from_directory(job.uploads, name, as_attachment=True)

    @app.get("/jobs/<int:number>/files.zip")
    def files(number: int) -> Response:
        job, buffer = written(number), io.BytesIO()
        paths = {name: job.result / name for name in staged_names(job.result)}
        if (task := job.read("task"))["kind"] == SIMULATE:
            paths = {name: job.uploads / name for name in task["files"]} | paths
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, path in (paths | {job.spec.name: job.spec}).items():
                if path.is_file() and not path.is_symlink():
                    archive.write(path, name)
        buffer.seek(0)
        name = f"{_file_name(task['name'])}.zip"
        return send_file(buffer, "application/zip", as_attachment=True, download_name=name)
