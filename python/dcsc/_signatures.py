"""Gives a function that takes `**options` the signature and the docstring of its declared options."""

import inspect
import json
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ._options import Option

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The body of the Parameters section. The body ends at the first empty line.
_SECTION = re.compile(r"(?<=\nParameters\n----------\n)(?:.+\n)+")
#: One parameter: a line "name : type", and the indented lines below that line.
_ENTRY = re.compile(r"^(\w+) : .+\n(?: .+\n)+", re.MULTILINE)
#: The parameters that only Python has.
_SHARED = """\
signals : array_like, str, path, or a list of these
    An array of numbers, a list of arrays of any sizes, or files and folders. Arrays are not rescaled.
progress : bool, optional
    Whether to show a progress bar. By default a bar appears after half a second in a terminal or a notebook.
callback : callable, optional
    A function that receives a `Progress` each time that the objective is measured. A true result stops the run:
    `learn` and `encode` return what they have, and a restoration raises `RuntimeError`.
"""


def _entry(name: str, option: Option) -> str:
    value = json.dumps(option.default) if isinstance(option.default, str) else option.default
    default = "optional" if value is None else f"default {value}"
    text = textwrap.fill(f"{option.doc} {option.kind.remark}", 100)
    return f"{name} : {option.kind.description}, {default}\n{textwrap.indent(text, '    ')}\n"


def with_options(options: Mapping[str, Option]) -> Callable[[_Function], _Function]:
    """Return a decorator for a function or a class. Its own docstring describes only what is new or different."""

    def complete(item: _Function) -> _Function:
        function: Any = vars(item)["__init__"] if inspect.isclass(item) else item
        signature = inspect.signature(function)
        own = {name: parameter for name, parameter in signature.parameters.items() if name != "options"}
        keyword = inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(name, keyword, default=option.default, annotation=option.kind.annotation)
            for name, option in options.items()
            if name not in own
        ]
        parameters = sorted([*added, *own.values()], key=lambda parameter: parameter.kind)
        function.__signature__ = signature.replace(parameters=parameters)
        # The type of `**options` exists only for type checkers.
        del function.__annotations__["options"]
        # `python -OO` removes all docstrings.
        if item.__doc__:
            doc = inspect.cleandoc(item.__doc__)
            entries = {name: _entry(name, option) for name, option in options.items()}
            entries |= {entry[1]: entry[0] for entry in _ENTRY.finditer(_SHARED + _SECTION.findall(doc)[0])}
            section = "".join(entries.get(parameter.name, "") for parameter in parameters)
            item.__doc__ = _SECTION.sub(lambda _: section, doc, count=1)
        return item

    return complete
