"""Compares the public interface with its snapshots in tests/surface, which have a line for each public item."""

import dataclasses
import html
import inspect
import os
import re
import shutil
import subprocess
import sys

from conftest import ROOT

import dcsc
from dcsc.estimator import ConvolutionalDictionaryLearning

SURFACE = ROOT / "tests" / "surface"


def assert_surface(name, lines):
    """DCSC_ADD_TO_SURFACE=1 adds new lines to the snapshot."""
    path = SURFACE / name
    promised = set(path.read_text("utf-8").splitlines())
    found = set(lines)
    assert not promised - found, "these public items were removed or changed"
    if "DCSC_ADD_TO_SURFACE" in os.environ:
        path.write_text("\n".join(sorted(found)) + "\n", "utf-8")
    else:
        assert not found - promised, "to add these to the public surface, run this with DCSC_ADD_TO_SURFACE=1"


def signature(name, function):
    yield f"{name}()"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({'*' if parameter.kind is parameter.KEYWORD_ONLY else position}: {parameter.name}{default})"


def python_surface():
    for item in [*(getattr(dcsc, name) for name in dcsc.__all__), ConvolutionalDictionaryLearning]:
        if dataclasses.is_dataclass(item):
            yield from (f"{item.__name__}.{field.name}" for field in dataclasses.fields(item))
            continue
        yield from signature(item.__name__, item)
        for name in vars(item):
            member = getattr(item, name)
            if inspect.isroutine(member) and re.fullmatch(r"[a-z]\w*|__(len|getitem|iter|eq|array)__", name):
                yield from signature(f"{item.__name__}.{name}", member)
            elif not name.startswith("_"):
                yield f"{item.__name__}.{name}"


def test_the_python_surface_matches_the_snapshot():
    assert_surface("python.txt", python_surface())


def test_the_stubs_match_the_native_module():
    subprocess.run(
        [sys.executable, "-m", "mypy.stubtest", "--concise", "--ignore-missing-stub", "dcsc._native"],
        check=True,
        env=os.environ | {"MYPYPATH": str(ROOT / "python")},
    )


def test_the_options_are_the_commands_flags_with_their_defaults():
    for_commands_only = {"output", "json", "dry_run", "report", "reference", "dictionary_axes", "dictionary_key"}
    for_commands_only |= {"output_type", "events"}
    pattern = r"^(learn|encode|denoise|inpaint|deblur) --([a-z0-9-]+).*?(?: = (\S+))?(?: required)?$"
    flags = re.findall(pattern, (SURFACE / "command-line.txt").read_text(), re.M)
    assert len(flags) > 100
    for command, flag, default in flags:
        if (name := flag.replace("-", "_")) not in for_commands_only:
            value = inspect.signature(getattr(dcsc, command)).parameters[name].default
            assert value == type(value)(default) if default else value in (None, False, inspect.Parameter.empty), name


def rust_items(name, page):
    def texts(pattern, within):
        found = (html.unescape(re.sub(r"<[^>]*>", "", text)) for text in re.findall(pattern, within, re.S))
        lines = (" ".join(text.replace("]pub", "] pub").replace("ⓘ", "").split()) for text in found)
        return [re.sub(r"(?<=\() |,? ?(?=\))|,$", "", line) for line in lines]

    def section(title):
        return page.partition(f'<h2 id="{title}"')[2].partition("<h2 ")[0]

    declaration = texts(r'<pre class="rust item-decl">(.*?)</pre>', page)[0]
    if declaration.startswith("pub type"):
        yield f"{name}: {declaration}"
        return
    yield f"{name}: {re.sub(r'(?<![,(])( [{]|[(]/[*]).*', '', declaration)}"
    headers = r'<h\d class="code-header">(.*?)</h\d>'
    members = texts(r'id="structfield\.\w+".*?<code>(.*?)</code>', section("fields"))
    members += texts(headers, section("variants"))
    members += texts(r'id="variant\.(\w+\.field\.\w+)"', section("variants"))
    members += [text for text in texts(headers, section("implementations")) if text.startswith("pub")]
    members += [text for text in texts(headers, section("trait-implementations")) if text.startswith("impl")]
    members += [
        text for text in texts(headers, section("synthetic-implementations")) if re.match("impl S(end|ync) ", text)
    ]
    yield from (f"{name}: {member}" for member in members if "StructuralPartialEq" not in member)


def test_the_rust_surface_matches_the_snapshot_and_its_docs_build():
    target = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
    pages = target / "doc" / "dcsc_gpu"
    shutil.rmtree(pages, ignore_errors=True)
    line = ["cargo", "doc", "--quiet", "--locked", "--no-deps", "--no-default-features", "--target-dir", target]
    subprocess.run(line, cwd=ROOT, check=True, env=os.environ | {"RUSTDOCFLAGS": "-D warnings"})
    lines = []
    for path in re.findall(r'<li><a href="([\w/]*\w+\.\w+\.html)">', (pages / "all.html").read_text("utf-8")):
        name = re.sub(r"\w+\.(\w+)\.html", r"\1", path).replace("/", "::")
        lines += rust_items(name, (pages / path).read_text("utf-8"))
    assert_surface("rust.txt", lines)
