"""The tests that the README and the guides show are run as they stand."""

import re
from pathlib import Path

import pytest  # noqa: F401 - the examples use it

ROOT = Path(__file__).parents[2]
GUIDES = ("writing-tests", "faults", "mount-tree", "encryption", "android", "ci")

for page in ("README.md", *(f"docs/{name}.md" for name in GUIDES)):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    examples = [block for block in blocks if "def test_" in block]
    assert examples, f"{page} shows no test. If that is meant, take it out of GUIDES."
    for example in examples:
        for name in re.findall(r"def (test_\w+)", example):
            assert name not in globals(), f"{name} in {page} would replace another page's test"
        exec(compile(example, page, "exec"))
