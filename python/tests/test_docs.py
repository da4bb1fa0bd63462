import re

import pytest
from conftest import ROOT


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/sporco.md"])
def test_the_examples_of_a_page_run(page):
    examples, names = re.findall(r"^```python\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M), {}
    assert examples
    for example in examples:
        exec(example, names)
