"""Qualcomm's files. The figures are those that qcom-ptool writes for the same text."""

import pytest

from layouts.boards import plan_of, sectors, written_table
from voldlab._media.sizes import GIB

TYPE = 'type="0FC63DAF-8483-4772-8E79-3D69D8477DE4"'
NO_GROWTH = "GROW_LAST_PARTITION_TO_FILL_DISK=false "


@pytest.fixture
def xml(tmp_path):
    def xml(instructions, *luns, **defines):
        body = "".join(f"<physical_partition>{lun}</physical_partition>" for lun in luns)
        text = f"<c><parser_instructions>{instructions}</parser_instructions>{body}</c>"
        (tmp_path / "partition.xml").write_text(text)
        return plan_of(tmp_path / "partition.xml", GIB, **defines)

    return xml


def part(label, kib=1024, more=""):
    return f'<partition label="{label}" size_in_kb="{kib}" {TYPE} {more}/>'


def test_the_last_partition_grows_unless_told_not_to(xml):
    assert sectors(xml("", part("a"))) == {"a": (34, GIB // 512 - 67)}
    assert sectors(xml(NO_GROWTH, part("a"))) == {"a": (34, 2048)}


def test_the_protected_region_is_carried_to_the_next_lun(xml):
    protected, writable = part("a", more='readonly="true"'), part("b")
    assert sectors(xml(NO_GROWTH, protected, writable, LUN="1")) == {"b": (131072, 2048)}
    assert sectors(xml(NO_GROWTH, part("a"), writable, LUN="1")) == {"b": (34, 2048)}


def test_with_no_boundary_a_read_only_partition_gets_the_gap_twice(xml):
    instructions = NO_GROWTH + (
        "WRITE_PROTECT_BOUNDARY_IN_KB=0 PERFORMANCE_BOUNDARY_IN_KB=4 "
        "ALIGN_PARTITIONS_TO_PERFORMANCE_BOUNDARY=true"
    )
    assert sectors(xml(instructions, part("a", more='readonly="true"')))["a"][0] == 46
    assert sectors(xml(instructions, part("a")))["a"][0] == 40


def test_slot_attributes(xml, tmp_path):
    flags = 'priority="3" active="true" triesremaining="5" successful="true" unbootable="true"'
    wanted = 3 << 48 | 1 << 50 | 5 << 51 | 1 << 54 | 1 << 55
    assert xml("", part("a", more=flags)).entries[0].attributes == wanted
    (tmp_path / "a.conf").write_text(
        "--disk --type=ufs\n--partition --name=a --size=4KB --readonly=no --priority=3 --active=1 "
        f"--tries-remaining=5 --successful=y --unbootable=true --type-guid={TYPE[6:-1]}"
    )
    assert plan_of(tmp_path / "a.conf").entries[0].attributes == wanted


def test_primary_and_a_size_in_sectors(xml):
    assert sectors(xml(NO_GROWTH, f'<primary label="a" size="4096" {TYPE}/>')) == {"a": (34, 2048)}


def test_mbr_types_give_an_mbr_with_its_records_in_a_row(xml, tmp_path):
    rows = (f'<primary label="p{n}" size_in_kb="64" type="4d" bootable="true"/>' for n in range(6))
    plan = xml("WRITE_PROTECT_BOUNDARY_IN_KB=1024", "".join(rows))
    label, _, entries = written_table(plan, tmp_path / "disk")
    assert (label, entries["1"]["bootable"]) == ("dos", True)
    assert [(entry["start"], entry["type"]) for entry in entries.values()] == [
        *((1, "4d"), (129, "4d"), (257, "4d"), (385, "5")),
        *((2048, "4d"), (2176, "4d"), (2304, "4d")),
    ]
