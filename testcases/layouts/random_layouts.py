"""Random valid layouts, each with the table it describes, worked out without voldlab's planner."""

import uuid

from hypothesis import strategies as st

from voldlab._media import Layout, Partition

MIB = 1 << 20
_NAMES = st.text("abcXYZ 09_-é名я", max_size=36).map(str.strip)


@st.composite
def layouts(draw):
    """A Layout, and {number: (start, size, type, name)} in bytes, less the extended partition."""
    table, sector = draw(st.sampled_from(["mbr", "gpt"])), draw(st.sampled_from([512, 4096]))
    if table == "gpt":
        numbers = draw(st.lists(st.integers(1, 128), min_size=1, max_size=8, unique=True))
    else:
        logical = list(range(5, 5 + draw(st.integers(0, 5))))
        primary = draw(st.permutations([1, 2, 3, 4]))[: draw(st.integers(1, 3 if logical else 4))]
        split = draw(st.integers(0, len(primary)))
        numbers = [*primary[:split], *logical, *primary[split:]]
    partitions, described, end = [], {}, 64 * sector
    for number in numbers:
        size = draw(st.integers(1, 3000)) * sector
        if draw(st.booleans()):
            # Two free sectors leave room for an extended partition's record.
            start = end + draw(st.integers(2 if table == "mbr" else 0, 3000)) * sector
            place = {"start": f"{start // sector}s"}
        else:
            gap = draw(st.integers(0, 2))
            start = -(-end // MIB) * MIB + (gap + (table == "mbr" and number > 4)) * MIB
            place = {"gap": f"{gap}MiB"}
        if table == "gpt":
            code, name = str(uuid.UUID(int=draw(st.integers(1, 2**128 - 1)))), draw(_NAMES)
        else:
            code, name = draw(st.sampled_from(["0x01", "0x07", "0x0c", "0x83", "0xda", "0xef"])), ""
        partitions.append(
            Partition(number=number, size=f"{size}B", type=code, name=name or None, **place)
        )
        described[number] = (start, size, code, name)
        end = start + size
    size = draw(st.sampled_from([None, "1GiB", "3TiB"]))
    return Layout(table=table, size=size, sector_size=sector, partitions=partitions), described
