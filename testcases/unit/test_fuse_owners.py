import json
import tempfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from vold.fuse.births import BirthRange
from vold.fuse.owners import MAX_DROPPED_CLAIMS, NOBODY, OwnerJournals, Owners

VERSION_1 = '{"format": "file-owners", "version": 1}\n'
DIRECTORIES = ["a", "b", "line\nbreak \udcff"]
FILES = [(directory, name) for directory in DIRECTORIES for name in "xy"]
files, directories = st.sampled_from(FILES), st.sampled_from(DIRECTORIES).map(lambda d: (d,))
apps, copies = st.sampled_from(["com.a", "com.b"]), st.sampled_from([0, 1])
steps = st.one_of(
    st.tuples(st.just("create"), copies, files, apps | st.just(NOBODY)),
    st.tuples(st.just("delete"), copies, files, st.none()),
    st.tuples(st.just("rename"), copies, files, files),
    st.tuples(st.sampled_from(["restart", "clone"]), copies, st.none(), st.none()),
)
version_1_records = st.one_of(
    st.tuples(st.just("own"), files, apps),
    st.tuples(st.just("drop"), files | directories),
    st.tuples(st.just("move"), files, files),
    st.tuples(st.just("move"), directories, directories),
)


@pytest.mark.parametrize("has_births", [True, False])
@settings(max_examples=80, derandomize=True)
@given(script=st.lists(steps, max_size=25))
def test_each_copy_of_a_filesystem_keeps_its_owners(has_births, script):
    """Without births there is one copy only, as on emulated storage."""
    with tempfile.TemporaryDirectory() as folder:
        owners, media = Owners(f"{folder}/owners"), [{}, {}]
        for now, (verb, copy, path, argument) in enumerate([*script, ("restart", 0, None, None)]):
            medium = media[copy if has_births else 0]
            if verb == "restart":
                owners.close()
                owners = Owners(f"{folder}/owners")
            elif verb == "clone" and has_births:
                media[1 - copy] = dict(medium)
            elif verb == "create" and path not in medium:
                birth = now if has_births else None
                medium[path] = birth, argument
                owners.own(path, argument, BirthRange.exactly(birth))
            elif verb == "delete" and path in medium:
                owners.drop(path, medium.pop(path)[0])
            elif verb == "rename" and path in medium and path != argument:
                if argument in medium:
                    owners.drop(argument, medium[argument][0])
                medium[argument] = medium.pop(path)
                owners.move(path, argument, *medium[argument])
            for each in media:
                assert {p: (birth, owners.get(p, birth)) for p, (birth, _) in each.items()} == each


@settings(max_examples=60, derandomize=True)
@given(st.lists(version_1_records, max_size=20))
def test_version_1_is_read_and_survives_the_rewrite(records):
    model = {}

    def take(prefix):
        below = [path for path in model if path[: len(prefix)] == prefix]
        return {path[len(prefix) :]: model.pop(path) for path in below}

    for verb, path, *rest in records:
        taken = take(path)
        if verb == "own":
            model[path] = rest[0]
        elif verb == "move":
            take(rest[0])
            model.update({rest[0] + below: owner for below, owner in taken.items()})
    with tempfile.TemporaryDirectory() as folder:
        with open(journal := f"{folder}/owners", "w") as file:
            file.writelines([VERSION_1, *(json.dumps(record) + "\n" for record in records)])
        for birth in (None, 7):
            owners = Owners(journal)
            assert {p: owners.get(p, birth) for p in FILES} == dict.fromkeys(FILES, NOBODY) | model
            owners.own(("new",), "com.c", BirthRange(1, 2))
            owners.close()
        with open(journal) as file:
            assert json.loads(file.readline())["version"] == 2


def test_a_claim_fits_its_range_of_births_only(tmp_path):
    owners = Owners(str(tmp_path / "owners"))
    owners.own(("a",), "com.a", BirthRange(5, 6))
    assert [owners.get(("a",), birth) for birth in (None, 4, 5, 6, 7)] == [
        *(NOBODY, NOBODY, "com.a", "com.a", NOBODY)
    ]


def test_a_torn_record_loses_nothing_else(tmp_path):
    journal = tmp_path / "owners"
    journal.write_text(f'{VERSION_1}["own", ["a"], "com.a"]\n["ow')
    owners = Owners(str(journal))
    owners.own(("b",), "com.b")
    owners.close()
    reopened = Owners(str(journal))
    assert (reopened.get(("a",)), reopened.get(("b",))) == ("com.a", "com.b")


def test_a_newer_format_is_refused_and_kept(tmp_path):
    journal, newer = tmp_path / "owners", VERSION_1.replace("1", "3")
    journal.write_text(newer)
    with pytest.raises(OSError, match="format 3"):
        Owners(str(journal))
    assert journal.read_text() == newer


def test_the_journal_does_not_grow_with_churn(tmp_path):
    owners = Owners(str(tmp_path / "owners"))
    owners.own(("a",), "com.kept", BirthRange(-1, -1))
    for birth in range(3000):
        owners.own(("a",), "com.a", BirthRange.exactly(birth))
        owners.drop(("a",), birth)
    owners.close()
    assert len((tmp_path / "owners").read_text().splitlines()) < 1100 + 4 * MAX_DROPPED_CLAIMS
    assert Owners(str(tmp_path / "owners")).get(("a",), -1) == "com.kept"


def test_sessions_share_a_journal_until_the_last_one_ends(tmp_path):
    journals, path = OwnerJournals(), str(tmp_path / "owners")
    with journals.use(path) as first:
        with journals.use(path) as second:
            second.own(("a",), "com.a")
        assert first.get(("a",)) == "com.a"
    (tmp_path / "owners").unlink()
    with journals.use(path) as later:
        assert later.get(("a",)) == NOBODY
