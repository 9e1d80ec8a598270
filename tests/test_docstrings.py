"""The examples in the docstrings run, and the public names are documented and print briefly."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from conftest import ROOT
from matplotlib import pyplot

import cavitas
from cavitas.spec.base import Table

MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(Path(ROOT, "cavitas").rglob("*.py"))
    if ">>>" in path.read_text()
]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name))
    if test.examples
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example):
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("name", ["api.md", "own_shapes.md"])
def test_examples_of_the_docs(name):
    page = doctest.DocTestParser().get_doctest(
        (ROOT / "docs" / name).read_text().replace("```", "\n"), {}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(page)
    assert (failed, attempted > 5) == (0, True)


@pytest.mark.parametrize("name", cavitas.__all__)
def test_public_name_is_listed_and_says_what_it_takes(name):
    thing = getattr(cavitas, name)
    assert f"`{name}`" in (ROOT / "docs" / "api.md").read_text()
    assert thing.__doc__
    if inspect.isfunction(thing) and not name.startswith("plot_"):
        described = re.findall(r"^ {8}(\w+): ", thing.__doc__.split("Raises:")[0], re.MULTILINE)
        assert described == list(inspect.signature(thing).parameters)


def test_every_key_of_the_spec_has_a_description():
    tables = [table for table in Table.__subclasses__() if table is not cavitas.Spec]
    fields = [field for table in tables for field in table.model_fields.values()]
    assert len(fields) > 70
    assert all(field.description for field in fields)
