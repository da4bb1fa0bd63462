"""Shares the descriptions of parameters among NumPy-style docstrings."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

_Documented = TypeVar("_Documented", bound=Callable[..., Any])

#: The body of the Parameters section. The body ends at the first empty line.
_SECTION = re.compile(r"(?<=\nParameters\n----------\n)(?:.+\n)+")
#: One parameter: a line "name : type", and the indented lines below that line.
_ENTRY = re.compile(r"^(\w+) : .+\n(?: .+\n)+", re.MULTILINE)


def _entries(documented: object) -> dict[str, str]:
    """Return the text of each entry in the Parameters section, by the name of the parameter."""
    section = _SECTION.search(inspect.getdoc(documented) or "")
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(section[0])} if section else {}


def inherit_parameters(parent: object) -> Callable[[_Documented], _Documented]:
    """Return a decorator that completes the Parameters section of a docstring from the docstring of `parent`.

    The decorated function or class describes only the parameters that are new or that differ from those of `parent`.
    The completed section follows the order of the signature.
    """

    def complete(child: _Documented) -> _Documented:
        # `python -OO` removes all docstrings.
        if child.__doc__:
            entries = _entries(parent) | _entries(child)
            section = "".join(entries.get(name, "") for name in inspect.signature(child).parameters)
            child.__doc__ = _SECTION.sub(lambda _: section, inspect.cleandoc(child.__doc__), count=1)
        return child

    return complete
