import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vold.common.walk import Kind, emptying, remove_tree, walk

trees = st.recursive(
    st.sampled_from(["kept", "file", "link"]),
    lambda entries: st.dictionaries(st.sampled_from("abc"), entries),
)


def plant(path, tree):
    """Returns the kind of each entry that it made."""
    if tree == "link":
        path.symlink_to(path.parent)
        return {path: Kind.SPECIAL}
    if isinstance(tree, str):
        path.write_text(tree)
        return {path: Kind.FILE}
    path.mkdir()
    made = {path: Kind.DIRECTORY}
    for name, entry in tree.items():
        made |= plant(path / name, entry)
    return made


@settings(max_examples=60, derandomize=True, deadline=None)
@given(trees)
def test_each_entry_is_met_and_only_the_spared_ones_stay(tree):
    with tempfile.TemporaryDirectory() as top:

        def found():
            steps = (step for step in walk(top) if step.kind is not Kind.DIRECTORY_DONE)
            return {Path(top, *at.names, name): kind for kind, name, at in steps}

        made = plant(Path(top, "tree"), tree)
        assert found() == made
        kept = {p for p, kind in made.items() if kind is Kind.FILE and p.read_text() == "kept"}
        list(emptying(top, lambda step: Path(top, *step.at.names, step.name) in kept))
        assert set(found()) == {p for p in made if any(k.is_relative_to(p) for k in kept)}


def test_a_walk_is_not_led_out_of_its_tree(tmp_path):
    plant(tmp_path / "top", {"a": {"b": "file"}})
    plant(tmp_path / "outside", {"secret": "file"})
    steps = walk(str(tmp_path / "top"))
    assert [next(steps).name, next(steps).name] == ["a", "b"]
    (tmp_path / "top/a").rename(tmp_path / "outside/a")
    with pytest.raises(OSError, match="moved while"):
        next(steps)

    (tmp_path / "top/a").mkdir()
    steps = walk(str(tmp_path / "top"), in_use=True)
    assert next(steps).kind is Kind.DIRECTORY
    (tmp_path / "top/a").rmdir()
    (tmp_path / "top/a").symlink_to(tmp_path / "outside")
    assert list(steps) == []
    remove_tree(str(tmp_path / "top"))
    assert (os.listdir(tmp_path), len(os.listdir(tmp_path / "outside"))) == (["outside"], 2)
