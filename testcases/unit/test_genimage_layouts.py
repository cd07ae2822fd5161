"""genimage files: each table equals the one that genimage itself writes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layouts.boards import SAMPLES, plan_of, read_board, sectors, table_by_sfdisk, written_table
from layouts.corpus import CORPUS, needs_corpus
from voldlab._errors import HarnessError, InputError
from voldlab._media import resolve, sparse
from voldlab._media.readers import confuse
from voldlab._media.sizes import MIB
from voldlab_images.tools import run_tool

GUID = "11111111-2222-4333-8444-555555555555"


def assert_same_table(config, disk, **defines):
    """Ours is read first, so that it cannot profit from genimage's outputs."""
    folder = config.parent
    ours = written_table(plan_of(config, **defines), folder / "ours.img")
    (folder / "root").mkdir(exist_ok=True)
    tools = {"GENIMAGE_MKDOSFS": "/usr/sbin/mkfs.fat"}
    run_tool("genimage", "--config", config, "--outputpath", "out", cwd=folder, env=tools | defines)
    real = folder / "out" / disk
    label, size, entries = table_by_sfdisk(real)
    if label == "dos":  # genimage cuts the file after the last data, and sfdisk needs every record
        size = max((entry["start"] + entry["size"]) * 512 for entry in entries.values())
    assert ours == (label, size, entries)


@st.composite
def configurations(draw):
    gpt, align = draw(st.booleans()), draw(st.sampled_from([512, 4096, MIB]))
    count = draw(st.integers(1, 7))
    disk = [f"align = {align}", f"partition-table-type = {'gpt' if gpt else 'mbr'}"]
    extended = 0 if gpt else draw(st.integers(0, min(count, 4)))
    disk += [f"extended-partition = {extended}", "fill = true"]
    if gpt and draw(st.booleans()):
        disk.append("gpt-location = 64K")
    flags = ["bootable", "hidden", "read-only", "no-automount"] if gpt else ["bootable"]
    grows = gpt and draw(st.booleans())
    parts = []
    if draw(st.booleans()):
        parts.append('partition rom { in-partition-table = no offset = 128K image = "data" }')
    for index in range(count):
        keys = [f"{flag} = true" for flag in draw(st.sets(st.sampled_from(flags)))]
        if not gpt and index + 1 == (extended or 4):
            keys = []  # genimage's versions differ on a first logical partition that is bootable
        types = "LSHURVF" if gpt else ["0xC", "0x83", "7", "0"]
        keys.append(f"partition-type{'-uuid' * gpt} = {draw(st.sampled_from(types))}")
        sizes = [f"size = {n * max(align, 4096) // 512}s" for n in (40, 43)]
        last = grows and index == count - 1
        keys.append(
            "autoresize = true" if last else draw(st.sampled_from([*sizes, 'image = "data"']))
        )
        if draw(st.booleans()) and (gpt or index == 0) and not extended:
            keys.append(f"offset = {(index + 1) * 64}M")
        parts.append(f"partition p{index} {{ {' '.join(keys)} }}")
    size = "size = 1G" if grows else ""
    return f"image disk {{ hdimage {{ {' '.join(disk)} }} {size}\n" + "\n".join(parts) + "\n}"


@settings(max_examples=50)
@given(configurations())
def test_random_files(tmp_path_factory, text):
    folder = tmp_path_factory.mktemp("genimage")
    (folder / "input").mkdir()
    (folder / "input/data").write_bytes(b"x" * 140_001)
    (folder / "genimage.cfg").write_text(text)
    assert_same_table(folder / "genimage.cfg", "disk")


def with_inputs(source, folder, size=9000):
    """A copy of the file, with something in place of each output of the build."""
    config = folder / "genimage.cfg"
    config.write_text(source.read_text().replace("UUID_TMP", GUID))
    images = confuse.parse(config, {}).of_kind("image")
    blocks = [b for image in images for c in image.blocks for b in (c, *c.blocks)]
    names = {v.raw for b in blocks for key in ("files", "image") for v in b.settings.get(key, [])}
    for name in names - {image.title for image in images}:
        (folder / "input" / name).parent.mkdir(parents=True, exist_ok=True)
        sparse.create(folder / "input" / name, 3 * MIB + 7 if "rootfs" in name else size)
    return config, images[-1].title


def test_the_sample(tmp_path):
    assert_same_table(*with_inputs(SAMPLES / "genimage.cfg", tmp_path))


@needs_corpus
@pytest.mark.parametrize("board", ["beaglebone", "orangepi-zero", "pc-efi"])
def test_real_boards(tmp_path, board):
    (source,) = (CORPUS / "layouts/genimage" / board).iterdir()
    assert_same_table(*with_inputs(source, tmp_path))


def test_includes_and_variables(tmp_path):
    (tmp_path / "parts.cfg").write_text('partition a { size = "${A}K" partition-type = ${T:-0xc} }')
    (tmp_path / "top.cfg").write_text(
        '// top\nimage d { hdimage { fill = on } include("parts.cfg") }'
    )
    assert_same_table(tmp_path / "top.cfg", "d", A="256")


def test_payloads_that_are_there_are_used_and_no_command_is_run(own_cache, tmp_path):
    text = (SAMPLES / "genimage.cfg").read_text()
    config = tmp_path / "genimage.cfg"
    config.write_text(text.replace("size = 8M", f'size = 8M exec-pre = "touch {tmp_path}/ran"'))
    (tmp_path / "Image").write_text("kernel")
    (tmp_path / "rootfs.ext4").write_bytes(b"\0\1root")
    medium = resolve(config)
    assert run_tool("mtype", "-i", f"{medium.path}@@1M", "::Image") == "kernel"
    assert medium.path.read_bytes()[9 * MIB :].startswith(b"\0\1root")
    assert "boot: without 1 of its files, which are not here." in medium.assumptions
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("magic", [b"\x1f\x8b\x08", b"\x02\x21\x4c\x18"])
def test_a_compressed_payload_keeps_its_own_size(tmp_path, magic):
    (tmp_path / "kernel").write_bytes(magic.ljust(5000))
    (config := tmp_path / "a.cfg").write_text(
        "image d { hdimage {} partition a { image = kernel } }"
    )
    assert sectors(plan_of(config)) == {1: (1, 10)}
    assert_same_table(with_inputs(config, tmp_path, 5000)[0], "d")


def test_an_assumed_size_stops_at_the_next_offset_and_a_placeholder_can_be_defined(tmp_path):
    (config := tmp_path / "genimage.cfg").write_text(
        "image d { hdimage { gpt = true }\n"
        'partition a { offset = 1M image = "a.ext4" partition-uuid = UUID_TMP }\n'
        "partition b { offset = 9M size = 1M } }"
    )
    assert sectors(plan_of(config)) == {"a": (2048, 16384), "b": (18432, 2048)}
    assert read_board(config).assumptions == (
        "a: any GUID; --define UUID_TMP=GUID sets it.",
        "a: 8 MiB with an empty ext4, since a.ext4 is not here.",
    )
    assert plan_of(config, UUID_TMP=GUID).entries[0].uuid == GUID


def test_a_hybrid_has_both_of_genimages_tables(tmp_path):
    (config := tmp_path / "genimage.cfg").write_text(
        "image d { hdimage { partition-table-type = hybrid }\n"
        "partition a { size = 1M partition-type-uuid = L }\n"
        "partition b { size = 1M partition-type = 0xc partition-type-uuid = F bootable = true } }"
    )
    assert_same_table(config, "d")
    ours, real = ((tmp_path / name).read_bytes()[446:512] for name in ("ours.img", "out/d"))
    assert ours == real


def test_a_gpt_with_an_mbr_type_is_refused_as_genimage_refuses_it(tmp_path):
    (config := tmp_path / "genimage.cfg").write_text(
        "image d { hdimage { gpt = true } partition a { size = 1M partition-type = 0xc } }"
    )
    with pytest.raises(InputError, match="partition-type is only for a table of type mbr or hyb"):
        plan_of(config)
    (tmp_path / "root").mkdir()
    with pytest.raises(HarnessError, match="only valid for mbr and hybrid"):
        run_tool("genimage", "--config", config, cwd=tmp_path)


def test_a_partition_replaces_its_namesake(tmp_path):
    (config := tmp_path / "genimage.cfg").write_text(
        "image d { hdimage { gpt = true }\n"
        "partition a { size = 1M } partition b { size = 2M } partition a { size = 3M } }"
    )
    assert_same_table(config, "d")


def test_the_type_names_and_keys_of_later_versions(tmp_path):
    (tmp_path / "data").write_bytes(b"x" * 2048)
    (config := tmp_path / "genimage.cfg").write_text(
        f'config {{ gpt-shortcuts {{ mine = "{GUID}" }} }}\n'
        "image d { hdimage { gpt = true }\n"
        "partition a { size = 1M partition-type-uuid = u-boot-env }\n"
        "partition b { size = 1M partition-type-uuid = root-loongarch64 }\n"
        "partition c { image = data imageoffset = 1K partition-type-uuid = mine } }"
    )
    plan = plan_of(config)
    assert [entry.type[:8] for entry in plan.entries] == ["3de21764", "77055800", GUID[:8]]
    assert (plan.entries[2].size, plan.contents[3].image_offset) == (1024, 1024)
