"""The diagram in docs/architecture.md, against the imports of the Rust modules."""

import graphlib
import re

from conftest import ROOT

SOURCE = ROOT / "src"
MODULES = {path.stem for path in SOURCE.iterdir()} - {"lib", "main"}


def imports(module):
    paths = [path for path in [SOURCE / f"{module}.rs", *(SOURCE / module).rglob("*.rs")] if path.exists()]
    code = "".join(path.read_text("utf-8") for path in paths if "tests" not in str(path.relative_to(SOURCE)))
    uses = re.findall(r"crate::(\{[^;]*\}|\w+)", re.sub(r"//.*", "", code))
    return set(re.findall(r"\w+", " ".join(uses))) & MODULES - {module}


def test_the_diagram_shows_the_real_imports_and_has_no_cycle():
    arrows = {module: set() for module in MODULES}
    for source, targets in re.findall(r"^ +(\w+) --> (.*)", (ROOT / "docs/architecture.md").read_text("utf-8"), re.M):
        arrows[source] |= set(targets.split(" & "))
    reachable = {}
    for module in graphlib.TopologicalSorter(arrows).static_order():
        reachable[module] = arrows[module].union(*(reachable[target] for target in arrows[module]))
        assert arrows[module] <= imports(module) <= reachable[module], module
