import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vold.fuse.owners import Owners

DIRECTORIES = ["a", "b", "line\nbreak \udcff"]
FILES = [(directory, name) for directory in DIRECTORIES for name in "xy"]
files, directories = st.sampled_from(FILES), st.sampled_from(DIRECTORIES).map(lambda d: (d,))
steps = st.one_of(
    st.tuples(st.just("own"), files, st.sampled_from(["com.a", "com.b"])),
    st.tuples(st.just("drop"), files | directories),
    st.tuples(st.just("move"), files, files),
    st.tuples(st.just("move"), directories, directories),
    st.just(("restart",)),
)


def take(model, prefix):
    below = [path for path in model if path[: len(prefix)] == prefix]
    return {path[len(prefix) :]: model.pop(path) for path in below}


@settings(max_examples=60)
@given(st.lists(steps, max_size=20))
def test_agrees_with_a_flat_table_across_restarts(script):
    with tempfile.TemporaryDirectory() as folder:
        owners, model = Owners(f"{folder}/owners"), {}
        for verb, *arguments in [*script, ("restart",)]:
            if verb == "restart":
                owners.close()
                owners = Owners(f"{folder}/owners")
            else:
                getattr(owners, verb)(*arguments)
                taken = take(model, arguments[0])
            if verb == "own":
                model[arguments[0]] = arguments[1]
            if verb == "move":
                take(model, arguments[1])
                model.update({arguments[1] + rest: owner for rest, owner in taken.items()})
            assert {path: owners.get(path) for path in FILES} == dict.fromkeys(FILES) | model


def test_a_torn_record_loses_nothing_else(tmp_path):
    journal = tmp_path / "owners"
    journal.write_text('{"format": "file-owners", "version": 1}\n["own", ["a"], "com.a"]\n["ow')
    owners = Owners(str(journal))
    owners.own(["b"], "com.b")
    owners.close()
    reopened = Owners(str(journal))
    assert (reopened.get(["a"]), reopened.get(["b"])) == ("com.a", "com.b")


def test_a_newer_format_is_refused_and_kept(tmp_path):
    journal = tmp_path / "owners"
    journal.write_text('{"version": 2}\n')
    with pytest.raises(OSError, match="format 2"):
        Owners(str(journal))
    assert journal.read_text() == '{"version": 2}\n'


def test_the_journal_does_not_grow_with_churn(tmp_path):
    owners = Owners(str(tmp_path / "owners"))
    for _ in range(3000):
        owners.own(["a"], "com.a")
        owners.drop(["a"])
    owners.close()
    assert len((tmp_path / "owners").read_text().splitlines()) < 1100
