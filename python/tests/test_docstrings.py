"""Checks that every public function, class, method and property has a complete docstring whose examples run."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import dcsc
import dcsc.torch
from dcsc.estimator import ConvolutionalDictionaryLearning


def public_objects():
    """Yield (name, object) for the public functions and classes, and for the methods and properties of each class."""
    for item in [
        *(getattr(module, name) for module in (dcsc, dcsc.torch) for name in module.__all__),
        ConvolutionalDictionaryLearning,
    ]:
        yield item.__name__, item
        for name in vars(item):
            member = getattr(item, name)
            is_public = not name.startswith("_") or name in ("__getitem__", "__call__")
            if is_public and (inspect.isroutine(member) or isinstance(member, property)):
                yield f"{item.__name__}.{name}", member


PUBLIC = dict(public_objects())
CALLABLES = [name for name, item in PUBLIC.items() if callable(item)]


def section(item, title):
    """Return the lines of a section of the docstring, up to the first empty line, or "" if the section is absent."""
    match = re.search(rf"^{title}\n-{{{len(title)}}}\n((?:.+\n?)+)", inspect.getdoc(item), re.M)
    return match[1] if match else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstring_starts_with_a_summary(name):
    assert inspect.cleandoc(PUBLIC[name].__doc__ or "").partition("\n")[0].endswith(".")


@pytest.mark.parametrize("name", CALLABLES)
def test_every_parameter_has_a_type_a_description_and_its_default(name):
    item = PUBLIC[name]
    text = section(item, "Attributes" if dataclasses.is_dataclass(item) else "Parameters")
    types = dict(re.findall(r"^(\w+) : (.+)\n    \S", text, re.M))
    parameters = [parameter for parameter in inspect.signature(item).parameters.values() if parameter.name != "self"]
    assert list(types) == [parameter.name for parameter in parameters]
    for parameter in parameters:
        if parameter.default is parameter.empty:
            expected = []
        elif parameter.default is None:
            expected = ["optional"]
        else:
            expected = [f"default {parameter.default!r}".replace("'", '"')]
        assert re.findall(r", (optional|default .+)$", types[parameter.name]) == expected, parameter.name


@pytest.mark.parametrize("name", [name for name in CALLABLES if not inspect.isclass(PUBLIC[name])])
def test_the_result_is_described(name):
    returns_nothing = inspect.signature(PUBLIC[name]).return_annotation in (None, "None")
    assert bool(section(PUBLIC[name], "Returns")) != returns_nothing


@pytest.mark.parametrize("name", CALLABLES)
def test_the_examples_run(name):
    assert ">>> " in section(PUBLIC[name], "Examples")
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"dcsc": dcsc, "np": np}, name, None, None)
    assert doctest.DocTestRunner(verbose=False).run(examples).failed == 0
