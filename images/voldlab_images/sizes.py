"""Reading a size as people write it."""

import re
from fractions import Fraction

_SIZE = re.compile(r"(\d{1,20}(?:\.\d{1,9})?) ?(?:([kmgt])(ib?|b)?|(b|bytes?)|(s|sectors?))?")


def parse_size(value: object, sector_size: int = 512, *, binary: bool = False) -> int:
    """Bytes. As in util-linux, M and MiB are powers of 1024 and MB of 1000, unless `binary`."""
    match = _SIZE.fullmatch(" ".join(str(value).lower().split()))
    if match is None:
        raise ValueError(f'{value!r} is not a size. Write it like "64MiB", "1.5G" or "2048s"')
    number, prefix, suffix, _, sectors = match.groups()
    if prefix:
        unit = (1000 if suffix == "b" and not binary else 1024) ** ("kmgt".index(prefix) + 1)
    else:
        unit = sector_size if sectors else 1
    return int(Fraction(number) * unit)
