"""What all reports share: the HTML templates, and the head of report.json."""

from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from cavitas.io.folders import write_index
from cavitas.synthesis.circuit import Circuit

STATIC = Path(__file__).with_name("static")
"""The style and the scripts that every report holds, and that the design page shares."""


def versions(*packages: str) -> dict[str, str]:
    """The versions of cavitas, its numerical base and these packages."""
    return {name: version(name) for name in ("cavitas", "numpy", "scipy", "scikit-rf", *packages)}


def circuit_caption(circuit: Circuit) -> str:
    """Such as `4 ports, 4 resonators, 11 GHz, 150 MHz`."""
    return str(circuit)


def write_report(
    stage: Path,
    command: str,
    data: Mapping[str, Any],
    page: Mapping[str, Any],
    name: str = "report.html",
) -> None:
    """Write report.html from the command's template, then report.json, which lists all files."""
    templates = Environment(
        loader=PackageLoader("cavitas.report"), autoescape=True, undefined=StrictUndefined
    )
    templates.globals["static"] = lambda file: Markup((STATIC / file).read_text(encoding="utf-8"))
    html = templates.get_template(f"{command}.html").render(versions=data["versions"], **page)
    (stage / name).write_text(html, encoding="utf-8", errors="replace")
    write_index(stage, command, data)
