"""Checks the imports of the source files, and the diagram of them in docs/contributing.md."""

import graphlib
import re
import subprocess

import pytest
from conftest import ROOT
from imports import Crate, python_imports

SOURCES = ["src", "python/src", "crates/base/src", "crates/core/src", "crates/denoise/src", "crates/formats/src"]


def order(graph):
    """Raise `CycleError` if the graph has a cycle."""
    return list(graphlib.TopologicalSorter(graph).static_order())


def between_folders(graph, depth):
    """Merge the files of each module at this depth."""
    merged = {}
    for module, targets in graph.items():
        merged.setdefault(module[:depth], set()).update({target[:depth] for target in targets} - {module[:depth]})
    return merged


@pytest.mark.parametrize("source", SOURCES)
def test_no_files_or_folders_import_each_other_in_a_circle(source):
    graph = Crate(ROOT / source).imports()
    assert sum(map(len, graph.values())) >= len(graph) - 1
    for depth in range(1, max(map(len, graph)) + 1):
        order(between_folders(graph, depth))


def test_a_circle_through_a_re_export_is_found(tmp_path):
    (tmp_path / "lib.rs").write_text("mod a; mod b; pub use a::A;")
    (tmp_path / "a.rs").write_text("pub struct A(super::b::B);")
    (tmp_path / "b.rs").write_text("use crate::{A as Other}; pub struct B(Box<Other>);")
    with pytest.raises(graphlib.CycleError):
        order(Crate(tmp_path).imports())


def test_no_python_files_import_each_other_in_a_circle():
    order(python_imports(ROOT / "python/dcsc"))


def dependencies(package):
    line = ["cargo", "tree", "--locked", "--edges", "normal", "--prefix", "none", "--package", package]
    tree = subprocess.run(line, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout
    return {line.split()[0] for line in tree.splitlines()}


def test_the_core_has_no_file_format_or_gpu_and_the_formats_have_no_solver():
    forbidden = {"dcsc-formats", "wgpu", "image", "tiff", "zip", "npyz", "rust-hdf5", "symphonia", "csv"}
    assert "rustfft" in dependencies("dcsc-core") and not dependencies("dcsc-core") & forbidden
    assert "dcsc-core" not in dependencies("dcsc-formats")


def test_the_diagram_shows_the_real_imports():
    graph = between_folders(Crate(ROOT / "src").imports(), 1)
    imports = {module[0]: {target[0] for target in targets} for module, targets in graph.items() if module}
    arrows = {module: set() for module in imports}
    for source, targets in re.findall(r"^ +(\w+) --> (.*)", (ROOT / "docs/contributing.md").read_text("utf-8"), re.M):
        arrows[source] |= set(targets.split(" & "))
    reachable = {}
    for module in order(arrows):
        reachable[module] = arrows[module].union(*(reachable[target] for target in arrows[module]))
        assert arrows[module] <= imports[module] <= reachable[module], module
