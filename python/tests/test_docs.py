"""Runs the manual's examples, and checks its links and what a command's comment says that it writes or prints."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import COMMAND, ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    """Return each command with its comment, except `verify` and `bench`, which have separate tests."""
    return re.findall(r"^dcsc-gpu (?!verify|bench)([^>#\n]*)(.*)", "".join(examples(page, "sh")), re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) or examples(page, "python")], ids=lambda page: page.name
)
def test_the_examples_of_a_page_run(page):
    for folder in ("assets", "docs"):
        shutil.copytree(ROOT / folder, folder)
    for line, comment in commands(page):
        written = [Path(name) for name in re.findall(r"[\w.-]+\.\w+", comment.partition("writes")[2])]
        assert not any(path.exists() for path in written), line
        printed = subprocess.check_output([*COMMAND, *shlex.split(line)], stderr=subprocess.STDOUT, encoding="utf-8")
        assert all(path.exists() for path in written), line
        assert all(text in printed for text in re.findall(r'prints "(.*?)"', comment)), printed
    names = {}
    for example in examples(page, "python"):
        exec(example, names)


def test_every_link_leads_to_a_file_and_its_heading():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], (
                    anchor
                )
