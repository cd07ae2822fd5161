"""The tests that the README and the guides show are run as they stand."""

import re
from pathlib import Path

import pytest  # noqa: F401 - the examples use it

ROOT = Path(__file__).parents[2]
GUIDES = ("writing-tests", "faults", "mount-tree", "encryption", "android")

for page in ("README.md", *(f"docs/{name}.md" for name in GUIDES)):
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if "def test_" in example:
            exec(compile(example, page, "exec"))
