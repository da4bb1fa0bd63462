"""Checks what is generated from the declarations of the options. `scripts/generate` rewrites the generated files."""

import inspect
import os
import re
import subprocess
import sys

import pytest
from conftest import ROOT, command

import dcsc
from dcsc._options import declared

#: Each function, with the options that it takes by position too.
FUNCTIONS = {
    "learn": [],
    "encode": [],
    "decode": [],
    "denoise": ["dictionary"],
    "inpaint": ["dictionary"],
    "deblur": ["psf"],
    "reconstruct": [],
}
HEADER = '''"""The types of each function's options. scripts/generate writes this file from their declarations."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from ._codes import Codes
from ._dictionary import Dictionary
from ._inputs import File, Signals
'''


def keyword_types():
    """Return the source of a TypedDict for each function. Options that the same functions have share a base class."""
    users = {}
    for function, positional in FUNCTIONS.items():
        for name, option in declared(function).items():
            if name not in positional:
                users.setdefault(f"    {name}: {option.kind.annotation}\n", []).append(function)
    groups = {}
    for line, functions in users.items():
        groups.setdefault(tuple(functions), []).append(line)
    names = {group: "_" + lines[0].split(":")[0].title().replace("_", "").strip() for group, lines in groups.items()}
    names = {group: f"{name}{len(group)}" for group, name in names.items() if len(group) > 1}
    text = HEADER + "".join(f"\nclass {names[g]}(TypedDict, total=False):\n{''.join(groups[g])}" for g in names)
    for function in FUNCTIONS:
        bases = ", ".join(name for group, name in names.items() if function in group) or "TypedDict"
        body = "\n" + "".join(groups[function,]) if (function,) in groups else " ...\n"
        text += f"\nclass {function.title()}({bases}, total=False):{body}"
    return text


def test_the_generated_types_are_up_to_date():
    path = ROOT / "python/dcsc/_keywords.pyi"
    if "DCSC_GENERATE" in os.environ:
        path.write_text(keyword_types(), "utf-8")
    assert path.read_text("utf-8") == keyword_types(), "run scripts/generate"


def test_the_stubs_match_the_native_module():
    subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "--concise", "--ignore-missing-stub", "dcsc._native"],
        check=True,
        env=os.environ | {"MYPYPATH": str(ROOT / "python")},
    )


def flags(name):
    """Map the keyword of each flag of a command to the help of that flag."""
    entries = re.findall(r"^ +(?:-\w, )?--([a-z0-9-]+)(.*(?:\n {10,}.*)*)", command(name, "--help"), re.M)
    return {flag.replace("-", "_"): " ".join(text.split()) for flag, text in entries}


@pytest.mark.parametrize("function", sorted(FUNCTIONS.keys() - {"reconstruct"}))
def test_the_keywords_are_the_commands_flags_with_their_defaults(function):
    only_flags = {"help", "output", "json", "dry_run", "report", "reference", "output_type", "events", "signed_codes"}
    only_flags |= {"dictionary_axes", "dictionary_key"} | ({"sample_rate"} if function == "decode" else set())
    # Python slices the dictionary itself.
    only_flags |= {"only_filters"} if function == "encode" else set()
    only_keywords = {"signals", "codes", "checkpoint", "progress", "callback"}
    helps = {name: text for name, text in flags(function).items() if name not in only_flags}
    parameters = inspect.signature(getattr(dcsc, function)).parameters
    assert helps.keys() == parameters.keys() - only_keywords
    for name, text in helps.items():
        default = parameters[name].default
        if default not in (None, inspect.Parameter.empty) and default is not False:
            assert type(default)(re.search(r"\[default: (\S+)\]", text)[1]) == default, name


def test_library_code_spells_no_flag_and_names_only_options_that_exist():
    known = {name for function in ("learn", "encode", "decode", "denoise", "deblur") for name in flags(function)}
    for path in [*(ROOT / "src").rglob("*.rs"), *ROOT.glob("crates/*/src/**/*.rs"), *ROOT.glob("python/src/*.rs")]:
        if not {"cli", "tests", "tests.rs"} & set(path.relative_to(ROOT).parts):
            text = path.read_text("utf-8")
            assert not {flag.replace("-", "_") for flag in re.findall(r"--([a-z][a-z0-9-]+)", text)} & known, path
            named = re.findall(r"(?:message!\(|[\"\])],)\s*\[([a-z][a-z0-9_]{2,})(?:\]| = )", text)
            assert set(named) <= known | {"checkpoint", *inspect.signature(dcsc.reconstruct).parameters}, path


def test_messages_name_options_as_keywords_and_unknown_keywords_are_refused():
    with pytest.raises(ValueError, match='only the CPU supports precision="f64"; pass device="cpu"'):
        dcsc.learn(device="vulkan", precision="f64")
    with pytest.raises(ValueError, match="^a file --grey.npy: "):
        open("a file --grey.npy", "w").close()
        dcsc.learn("a file --grey.npy")
    with pytest.raises(TypeError, match="unexpected keyword argument 'debias'"):
        dcsc.learn(debias=True)
