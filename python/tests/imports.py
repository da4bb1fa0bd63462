"""Finds which source files import which, following re-exports to the file that defines a name."""

import ast
import re
from pathlib import Path

COMMENTS_AND_STRINGS = re.compile(r"""//.*|'(?:\\.|[^\\'])'|"(?:\\[\s\S]|[^\\"])*\"""")
USE = re.compile(r"(\bpub(?:\([^)]*\))? )?\buse ([^;$]+);")


def product_code(path):
    """Return a Rust file without its comments, strings and tests."""
    return COMMENTS_AND_STRINGS.sub("", path.read_text("utf-8").partition("#[cfg(test)]\nmod tests {")[0])


def use_paths(tree):
    """Yield each path of a `use` tree as a list of names, together with the name that it brings into scope."""
    prefixes, path = [[]], []
    tokens = iter(re.findall(r"\w+|[{},*]", tree + ","))
    for token in tokens:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token in ("}", ",", "as"):
            if path:
                whole = prefixes[-1] + path[: len(path) - (path[-1] == "self")]
                yield whole, next(tokens) if token == "as" else whole[-1]
            prefixes = prefixes[:-1] if token == "}" else prefixes
        else:
            path = [*path, token]
            continue
        path = []


class Crate:
    def __init__(self, source: Path):
        self.files = {}
        for path in source.rglob("*.rs"):
            parts = path.relative_to(source).with_suffix("").parts
            if "tests" not in parts and parts != ("main",):
                self.files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = path
        self.code = {module: product_code(path) for module, path in self.files.items()}
        self.names = {
            module: {name: path for _, tree in USE.findall(code) for path, name in use_paths(tree)}
            for module, code in self.code.items()
        }

    def owner(self, module, path, is_start=True):
        """Return the module that defines what `path` names, as seen from `module`, or None for another crate."""
        if not path:
            return module
        first, *rest = path
        if first == "super" and not module:
            return None
        if first in ("crate", "super", "self"):
            return self.owner({"crate": (), "super": module[:-1], "self": module}[first], rest, False)
        imported = self.names[module].get(first)
        is_child = (*module, first) in self.files
        if is_child and (rest or imported is None):
            return self.owner((*module, first), rest, False)
        if imported and (is_child or imported[0] != first):
            return self.owner(module, imported + rest)
        return None if is_start else module

    def imports(self):
        """Map each module to the modules whose items its code uses. A re-export alone is no use."""
        graph = {}
        for module, code in self.code.items():
            paths = re.findall(r"(?<![\w:.])\w+(?:::\w+)*", re.sub(r"\bmod \w+;|pub\([^)]*\)", "", USE.sub("", code)))
            # A bare word may be a variable that has the name of a module.
            used = [path.split("::") for path in set(paths) if "::" in path or (*module, path) not in self.files]
            used += [path for public, tree in USE.findall(code) if not public for path, _ in use_paths(tree)]
            graph[module] = {self.owner(module, path) for path in used} - {None, module}
        return graph


def python_imports(package: Path):
    """Map each module of a Python package to the modules of that package which it imports."""
    graph = {}
    for path in package.rglob("*.py"):
        graph[path] = set()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                target = path.parents[node.level - 1].joinpath(*(node.module or node.names[0].name).split("."))
                graph[path].add(target / "__init__.py" if target.is_dir() else target.with_suffix(".py"))
    return graph
