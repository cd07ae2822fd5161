import json
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from voldlab import InputError
from voldlab._cli.main import main
from voldlab_images.archive import export_entries, import_entries
from voldlab_images.cache import Cache, digest
from voldlab_images.manifest import BLOCK, is_whole, listing

KEY = digest("key")


def export(folder, size=100, writes=((3, b"data"),)):
    def build(entry):
        (entry / "sub").mkdir()
        with (entry / "sub/disk.img").open("wb") as file:
            for offset, data in writes:
                file.seek(offset)
                file.write(data)
            file.truncate(size)

    entry = Cache(folder / "from").entry("media", KEY, build)
    export_entries([entry], folder / "guest.zip", "1.0")
    return entry, folder / "guest.zip"


def rewrite(file, change):
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    index = json.loads(members["export.json"])
    change(index, index["entries"][0], index["entries"][0]["files"][0])
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in {**members, "export.json": json.dumps(index)}.items():
            archive.writestr(name, data)


@settings(max_examples=40)
@given(
    size=st.integers(0, 4 * BLOCK),
    writes=st.lists(st.tuples(st.integers(0, 4 * BLOCK), st.binary(max_size=9)), max_size=4),
)
def test_what_goes_in_comes_out(tmp_path_factory, size, writes):
    folder = tmp_path_factory.mktemp("export")
    entry, file = export(folder, size, writes)
    (copy,), made_by = import_entries(file, Cache(folder / "to"))
    assert (copy / "sub/disk.img").read_bytes() == (entry / "sub/disk.img").read_bytes()
    assert (listing(copy), made_by) == (listing(entry), "1.0")


def test_a_sparse_disk_costs_only_its_data(tmp_path):
    _, file = export(tmp_path, 1 << 40, [(1 << 39, b"data")])
    (copy,), _ = import_entries(file, Cache(tmp_path / "to"))
    found = (copy / "sub/disk.img").stat()
    assert file.stat().st_size < 4096 and found.st_size == 1 << 40 and found.st_blocks < 1024


@given(place=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_a_damaged_export_never_gives_a_wrong_entry(tmp_path_factory, place, cut):
    folder = tmp_path_factory.mktemp("export")
    entry, file = export(folder)
    data, cache = file.read_bytes(), Cache(folder / "to")
    at = int(place * len(data))
    file.write_bytes(data[:at] + (b"" if cut else bytes([data[at] ^ 0x55]) + data[at + 1 :]))
    try:
        (copy,), _ = import_entries(file, cache)
    except InputError:
        assert cache.entries("media") == []
    else:  # the byte was one that means nothing, such as a date
        assert is_whole(copy) and listing(copy) == listing(entry)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda i, e, f: f.update(name="../../../escaped"), "holds a file"),
        (lambda i, e, f: f.update(name="/escaped"), "holds a file"),
        (lambda i, e, f: f.update(name="sub/../../escaped"), "holds a file"),
        (lambda i, e, f: e["files"].append({**f, "name": "sub"}), "holds a file"),
        (lambda i, e, f: f.update(size=1 << 60), "holds a file"),
        (lambda i, e, f: e.update(kind=".."), "holds an entry"),
        (lambda i, e, f: e.update(kind="snapshot"), "holds an entry"),
        (lambda i, e, f: e.update(key="../../escaped"), "holds an entry"),
        (lambda i, e, f: f.update(size=2), "beyond the end"),
        (lambda i, e, f: f.update(sha256="0"), "does not match its checksum"),
        (lambda i, e, f: i.update(format=2), "Upgrade voldlab"),
    ],
)
def test_an_import_is_verified_and_stays_in_the_cache(tmp_path, change, complaint):
    _, file = export(tmp_path)
    rewrite(file, change)
    cache = Cache(tmp_path / "to")
    with pytest.raises(InputError, match=complaint):
        import_entries(file, cache)
    assert cache.entries("media") == [] and not list(tmp_path.rglob("escaped*"))


def test_the_command_line_explains_bad_input(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("VOLDLAB_CACHE", str(tmp_path / "to"))
    (notes := tmp_path / "notes.txt").write_text("mine")
    for arguments, complaint in (
        (["import", tmp_path / "absent"], "Check the path"),
        (["import", notes], "was not made by `voldlab cache export`"),
        (["export", notes], "is no earlier export"),
        (["export", tmp_path / "absent/guest.zip"], "cannot write in"),
        (["export", tmp_path / "new.zip", "--medium", "vfta"], 'Did you mean "vfat"'),
        (["prune", "--days", "nan"], "Give 0 or more"),
    ):
        assert main(["cache", *map(str, arguments)]) == 2
        assert complaint in capsys.readouterr().err
    assert notes.read_text() == "mine"

    assert main(["cache", "import", str(export(tmp_path)[1])]) == 0
    assert "its guest is for another voldlab (1.0)" in capsys.readouterr().err
