import os

from hypothesis import given, settings
from hypothesis import strategies as st

from voldlab._machine.memory import apply_changes, write_changes
from voldlab_images.manifest import BLOCK

SIZE = 4 * BLOCK
WRITES = st.lists(st.tuples(st.integers(0, SIZE - 1), st.sampled_from([0, 1, 255])), max_size=8)


def written(data, writes):
    data = bytearray(data)
    for offset, byte in writes:
        data[offset] = byte
    return data


@settings(max_examples=50)
@given(before=WRITES, after=WRITES, is_cleared=st.booleans())
def test_the_changes_give_the_new_memory_and_cost_only_their_pages(
    tmp_path_factory, before, after, is_cleared
):
    folder = tmp_path_factory.mktemp("memory")
    old, new, changes, again = (folder / name for name in ("old", "new", "changes", "again"))
    old.write_bytes(written(b"x" * BLOCK + bytes(SIZE - BLOCK), before))
    new.write_bytes(written(bytes(SIZE) if is_cleared else old.read_bytes(), after))

    write_changes(old, new, changes)
    apply_changes(old, changes, again)

    os.truncate(again, SIZE)
    assert again.read_bytes() == new.read_bytes()
    assert is_cleared or changes.stat().st_size <= 4096 * len(after) + 40
