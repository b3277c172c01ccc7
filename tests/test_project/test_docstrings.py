"""Every public name's docstring is its manual, and its example runs."""

import ast
import dataclasses
import doctest
import importlib
import inspect
import re

import pytest
from conftest import ROOT

from pinch_env import Scenario, differentiable

PACKAGES = ("pinch_env", "baselines", "agents", "pinch_bench")
PUBLIC = {
    f"differentiable.{name}": getattr(differentiable, name) for name in differentiable.__all__
}
for package in map(importlib.import_module, PACKAGES):
    PUBLIC |= {name: getattr(package, name) for name in package.__all__}
CONSTANTS = {"PRESETS": "pinch_env/presets.py", "SOLVERS": "baselines/table.py"}


def manual(name):
    if name not in CONSTANTS:
        return inspect.getdoc(PUBLIC[name])
    body = ast.parse((ROOT / CONSTANTS[name]).read_text(encoding="utf-8")).body
    place = next(i for i, node in enumerate(body) if ast.unparse(node).startswith(f"{name}:"))
    return body[place + 1].value.value


def assert_explains_its_arguments(name, function, text):
    assert text, name
    explained = re.findall(
        r"(?m)^    \**(\w+): ", text.partition("Args:\n")[2].partition("\n\n")[0]
    )
    assert explained == [p for p in inspect.signature(function).parameters if p != "self"], name


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - CONSTANTS))
def test_every_argument_is_explained(name):
    value = PUBLIC[name]
    is_class = inspect.isclass(value)
    assert_explains_its_arguments(name, value.__init__ if is_class else value, manual(name))
    if not is_class:
        assert "Returns:" in manual(name) or value.__annotations__["return"] is None
        return
    libraries = [each for each in value.__mro__ if not each.__module__.startswith(PACKAGES)]
    fields = getattr(value, "__dataclass_fields__", ())
    for member, found in inspect.getmembers(value):
        if member[0] == "_" or member in fields or any(hasattr(each, member) for each in libraries):
            continue
        if inspect.isfunction(found) or inspect.ismethod(found):
            assert_explains_its_arguments(f"{name}.{member}", found, inspect.getdoc(found))
        elif inspect.isdatadescriptor(found):
            assert inspect.getdoc(found), member


@pytest.mark.parametrize("name", PUBLIC)
def test_every_example_runs(name, registered, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(manual(name), {}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_help_explains_every_field():
    text = " ".join(Scenario.__doc__.split())
    for field in dataclasses.fields(Scenario):
        assert f"{field.name}: {field.metadata['help']}" in text


def test_no_docstring_begins_with_a_word_that_needs_another_sentence():
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                    text = str(node.value.value)
                    assert not re.match(r"(Those|These|It|They|That|Of|And)\b", text), (path, text)
