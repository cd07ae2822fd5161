"""The examples in the README and in the guide to writing tests are run as they stand."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]

for page in ("README.md", "docs/writing-tests.md"):
    for example in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        exec(compile(example, page, "exec"))
