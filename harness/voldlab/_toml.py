"""Parsing TOML within limits. tomllib needs memory by the square of a dotted key's length."""

import re
import tomllib
from typing import Any

MAX_KEY_PARTS = 32
MAX_WORD_LENGTH = 1000

# Each of these matches to the end if it is never closed, so nothing is scanned twice.
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|#[^\n]*'''
    r"""|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?""",
    re.DOTALL,
)
_TOO_MUCH = {
    rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_KEY_PARTS}}}": f"a key has over {MAX_KEY_PARTS} parts",
    rf"\b\w{{{MAX_WORD_LENGTH + 1}}}": f"a key or a number has over {MAX_WORD_LENGTH} characters",
}


def without_strings(text: str) -> str:
    """With one letter for each string and comment. The lines keep their numbers."""
    return _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)


def parse_toml(text: str) -> dict[str, Any]:
    """Raises a ValueError that names the line."""
    bare = without_strings(text)
    for pattern, fault in _TOO_MUCH.items():
        if found := re.search(pattern, bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise ValueError(f"{fault} (at line {line})")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("its values are nested too deeply") from None
