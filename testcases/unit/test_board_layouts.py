"""Boards' layouts whose tools Debian lacks, and what holds for every format."""

import itertools
import json
import os
import re
import shutil

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from layouts.boards import CORPUS_DEFINES, SAMPLE_DEFINES, SAMPLES, plan_of, read_board, sectors
from layouts.corpus import CORPUS, needs_corpus
from plugin.runs import voldlab
from voldlab._cli.main import main
from voldlab._errors import InputError
from voldlab._media import prepare, resolve, stock_layouts
from voldlab._media.planner import plan_layout
from voldlab._media.readers.toml import load_layout
from voldlab._media.sizes import GIB, MIB
from voldlab_images.tools import run_tool

FILES = [path for path in sorted(SAMPLES.rglob("*")) if path.is_file()]
REAL_FILES = [path for path in sorted((CORPUS / "layouts").rglob("*")) if path.is_file()]
pytestmark = pytest.mark.usefixtures("own_cache")


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "given.wks").write_text(text)
        return tmp_path / "given.wks"

    return saved


def test_wks():
    plan = plan_of(SAMPLES / "board.wks", **SAMPLE_DEFINES)
    assert [(e.number, e.start // 512, e.size // 512, e.type) for e in plan.entries] == [
        (1, 8192, 53248, "0x0c"),  # 20 MiB, times wic's overhead of 1.3
        (2, 61440, 32768, "0x83"),
        (3, 94208, 32768, "0x83"),
        (4, 129022, 24580, "0x0f"),
        (5, 129024, 16384, "0x0c"),  # two sectors for its record, and then the alignment
        (6, 145410, 8192, "0x82"),
    ]
    assert [entry.attributes for entry in plan.entries] == [0x80, 0, 0, 0, 0, 0]
    filesystems = {number: (c.fs, c.label) for number, c in plan.contents.items()}
    assert filesystems == {
        1: ("vfat", "boot"),
        2: ("ext4", "a"),
        3: ("ext4", "b"),
        5: ("vfat", "MEDIA"),
    }
    assert read_board(SAMPLES / "board.wks", **SAMPLE_DEFINES).assumptions == (
        "loader: 1 MiB with no data, since ${LOADER} is not here.",
        "loader: room kept but nothing written, since it has no table entry.",
        "boot: 26 MiB with an empty vfat, since the build's output is not here.",
        "a: an empty ext4, since the build's output is not here.",
        "swap: left empty, since voldlab cannot make swap.",
    )


def test_wks_takes_a_payload_from_the_deploy_folder(saved, tmp_path):
    (tmp_path / "deploy").mkdir()
    (tmp_path / "raw").write_bytes(b"\1\2\3\4" * 2048)
    run_tool("img2simg", tmp_path / "raw", tmp_path / "deploy/a.img")
    (tmp_path / "gpt.inc").write_text("bootloader --ptable gpt")
    path = saved("include gpt.inc\npart --source rawcopy --sourceparams file=a.img --offset 1M")
    medium = resolve(path, defines={"DEPLOY_DIR_IMAGE": tmp_path / "deploy"})
    assert medium.path.read_bytes()[MIB:].startswith(b"\1\2\3\4" * 2048)
    assert (medium.size, medium.assumptions) == (MIB + 8192 + 34 * 512, ())


def test_rockchip():
    plan = plan_of(SAMPLES / "parameter.txt", GIB)
    assert sectors(plan) == {
        "uboot": (0x4000, 0x2000),
        "misc": (0x6000, 0x800),
        "boot_a": (0x6800, 0x4000),
        "cache": (0xA800, 0x1000),
        "userdata": (0xB800, GIB // 512 - 33 - 0xB800),
    }
    assert (plan.entries[2].attributes, plan.entries[3].uuid[:9]) == (4, "11111111-")
    assert {number: content.fs for number, content in plan.contents.items()} == {
        4: "ext4",
        5: "ext4",
    }


def test_qualcomm_xml():
    plan = plan_of(SAMPLES / "partition.xml", 64 * MIB)
    assert sectors(plan) == {
        "modem": (16384, 8192),
        "tz": (24576, 1024),
        "misc": (32768, 2),
        "userdata": (32770, 131072 - 33 - 32770),
    }
    assert [entry.attributes >> 60 for entry in plan.entries] == [1, 1, 0, 0]


@needs_corpus
def test_qualcomm_xml_as_ptool_laid_out_a_real_board():
    """The figures are from the rawprogram0.xml that was published with the file."""
    found = sectors(plan_of(CORPUS / "layouts/qualcomm/msm8916/partition.xml"))
    starts = {"modem": 131072, "fsc": 262144, "modemst2": 273426, "DDR": 393216}
    starts |= {"system": 533600, "cache": 3145728, "oem": 3739648, "userdata": 3870720}
    assert {name: found[name][0] for name in starts} == starts


def test_qualcomm_conf():
    first, second = (plan_of(SAMPLES / "partitions.conf", LUN=lun) for lun in "01")
    assert (first.sector_size, sectors(first)) == (4096, {"efi": (6, 2048), "rootfs": (2054, 4096)})
    assert [entry.attributes >> 60 for entry in first.entries] == [1, 0]
    assert sectors(second) == {"xbl_a": (6, 1)}


def test_bpt():
    plan = plan_of(SAMPLES / "board.bpt")
    assert sectors(plan) == {
        "boot_a": (2048, 8192),
        "boot_b": (10240, 8192),
        "userdata": (18432, 53 * 2048),
        "misc": (62 * 2048, 1954),
    }
    assert (plan.size, plan.entries[3].attributes) == (64 * MIB, 1)


def listed(sizes, separator, form):
    starts = itertools.accumulate(sizes, initial=1)
    rows = zip(itertools.count(), starts, sizes)
    return separator.join(form(f"p{index}", start, size) for index, start, size in rows)


LINUX = "0fc63daf-8483-4772-8e79-3d69d8477de4"
# The same partitions, of so many MiB each and from 1 MiB on, in each format.
WRITERS = [
    lambda sizes: (
        "bootloader --ptable gpt\n"
        + listed(sizes, "\n", lambda n, _, s: f"part --part-name {n} --align 1024 --size {s}")
    ),
    lambda sizes: (
        "CMDLINE:console=ttyS2 mtdparts=x:"
        + listed(sizes, ",", lambda n, at, s: f"{s * 2048:#x}@{at * 2048:#x}({n})")
        + " quiet a=b"
    ),
    lambda sizes: (
        "--disk --type=emmc --write-protect-boundary=1024\n"
        + listed(
            sizes, "\n", lambda n, _, s: f"--partition --name={n} --size={s}MB --type-guid {LINUX}"
        )
    ),
    lambda sizes: (
        "<c><parser_instructions>WRITE_PROTECT_BOUNDARY_IN_KB=1024 "
        "WRITE_PROTECT_GPT_PARTITION_TABLE=true</parser_instructions><physical_partition>"
        + listed(
            sizes,
            "",
            lambda n, _, s: f'<partition label="{n}" size_in_kb="{s * 1024}" type="{LINUX}"/>',
        )
        + "</physical_partition></c>"
    ),
    lambda sizes: (
        '{"settings": {"disk_alignment": "1 MiB"}, "partitions": ['
        + listed(sizes, ",", lambda n, _, s: json.dumps({"label": n, "size": s * MIB}))
        + "]}"
    ),
]


@settings(max_examples=30)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=20))
def test_the_formats_agree(tmp_path_factory, sizes):
    path = tmp_path_factory.getbasetemp() / "agree"
    starts = list(itertools.accumulate(sizes, initial=1))
    wanted = {f"p{index}": (starts[index] * 2048, size * 2048) for index, size in enumerate(sizes)}
    for write in WRITERS:
        path.write_text(write(sizes))
        assert sectors(plan_of(path)) == wanted


ODD_WORDS = [
    "",
    "0",
    "-1",
    "9" * 30,
    "0x",
    '"',
    "{",
    "}",
    "[]",
    "null",
    "${X}",
    "é",
    "\\ud800",
    "\0",
    "\n",
]


@pytest.mark.parametrize("sample", FILES, ids=lambda path: path.name)
@settings(max_examples=120)
@given(data=st.data())
def test_any_edit_gives_a_disk_or_an_error_that_names_the_file(tmp_path_factory, sample, data):
    words = re.findall(r'"[^"\n]*"|\w+|\W', sample.read_text())
    for _ in range(data.draw(st.integers(1, 3))):
        words[data.draw(st.integers(0, len(words) - 1))] = data.draw(
            st.sampled_from(ODD_WORDS + words)
        )
    path = tmp_path_factory.getbasetemp() / "edited"
    path.write_text("".join(words))
    try:
        outcome = prepare(path, defines=SAMPLE_DEFINES).size > 0
    except InputError as error:
        outcome = str(error).startswith(str(path)) and str(error).isprintable()
    assert outcome


@pytest.mark.parametrize("sample", FILES, ids=lambda path: path.name)
@pytest.mark.parametrize(("encoding", "name"), [("utf-16", "a.txt"), ("utf-8-sig", "a.img")])
def test_content_decides_however_it_is_saved(tmp_path, sample, encoding, name):
    (tmp_path / name).write_text(sample.read_text(), encoding, newline="\r\n")
    plain = shutil.copyfile(sample, tmp_path / "plain")
    first, second = (plan_of(path, **SAMPLE_DEFINES) for path in (tmp_path / name, plain))
    assert ascii(first) == ascii(second)


def test_another_code_page_matters_only_outside_comments(tmp_path):
    path = tmp_path / "parameter.txt"
    path.write_bytes("# 分区\nCMDLINE:mtdparts=x:0x20@0x40(a)".encode("gbk"))
    assert sectors(plan_of(path)) == {"a": (64, 32)}
    path.write_bytes("#\nCMDLINE:mtdparts=x:0x20@0x40(分区)".encode("gbk"))
    with pytest.raises(InputError, match="line 2: not UTF-8 text"):
        prepare(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#\npart / --size ${ROOT}", r"line 2: \$\{ROOT\} has no value. Add --define ROOT=VALUE"),
        ("part --size 1 --align ${A}\nbootloader --ptable ${B}", r"line 1: \$\{A\} has no"),
        ('{"partitiontable": {"partitions": []}}', "is the output of `sfdisk --json`"),
        ("part / --size 1 ${MORE}", r"line 1: \$\{MORE\} has no value"),
        ("part / --size ${@os.system('true')}", "line 1: voldlab runs no"),
        ("part / --size 1\npart --grow", "line 2: --grow is not read"),
        ("part / --size 1\nraid / --level 1", "line 2: 'raid' is not read"),
        ("part --size 1\nbootloader --ptable gpt-hybrid", "line 2: .*only msdos and gpt"),
        ("part --size 2\npart --size 1 --offset 1M", "line 2: .*first free sector is 4097"),
        ("part / --fstype ext4", "line 1: / has no size"),
        ("part --size 1\ninclude given.wks", "line 2: includes go at most 8 deep"),
        ("part --size 1\ninclude /dev/zero", "line 2: .*no such file"),
        ("part --size 1\n" * 129, "130 partitions in its table. Give it 1 to 128"),
        ("part --size 1 --label " + "a" * 20000, "line 1: a line may have at most 16384"),
        ("include given.wks\n" + "#" * 600_000, "may hold 1 MiB in all"),
        ('[Partition]\nType="esp"\nFormat="vfat"', "line 2: .*no quotes or comment"),
        ('// mine\n{"partitions": []}', "line 1: not valid JSON"),
        ("image a {\n hdimage { magic = 1 } }", "line 2: magic is not read"),
        ("image a { hdimage {}\n partition b { size = ${S} } }", r"line 2: \$\{S\} has no value"),
        ("image a { hdimage {\n partition-table-type = sun } }", "line 2: .*mbr, dos, gpt"),
        ("image a { vfat {} }", "no image has an hdimage section"),
        ("image a {\n hdimage {", "line 2: the file ends"),
        ("image a {" + " b {" * 99, "at most 8 deep"),
        ('include("given.wks")', "includes go at most 8 deep"),
        ("[Partition]\nType=esp\nSizeMinBytes=much", "line 3: SizeMinBytes is 'much'"),
        ("[Partition]\nType=esp\nLabel=%H", "line 3: %H has no value. Add --define H="),
        ("[Partition]\nType=esp\nSupplementFor=a", "line 3: .*merges no partitions"),
        ("#\nCMDLINE:mtdparts=x:0x20@0x40(a),0x20(b)", r"line 2: '0x20\(b\)' is no partition"),
        ("#\nCMDLINE:mtdparts=x:0x20@0x40(a),0x20@0x50(b)", "line 2, start: overlaps"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><physical_partition />', "line 1: a DOCTYPE"),
        ("<physical_partition>" + "<a>" * 99, "at most 8 deep"),
        ("\n<physical_partition>\n<partition>&x;", "line 3: a partition|line 3: not valid XML"),
        ("--disk --type=emmc\n--partition --name=a --size=1KB --to=2", "line 2: --to is not read"),
        ('{"partitions": [\n{"label": "a",\n"size": "big"}]}', "line 2: size is 'big'"),
        ('{"partitions": ' + "[" * 9999, "at most 8 deep"),
        ('{"partitions": [\n{"label": "a",}]}', "line 2: not valid JSON"),
        ('<data><program label="a"/></data>', "is a Qualcomm rawprogram file"),
        ("- partition_index: SYS0\n  partition_name: preloader", "is a MediaTek scatter file"),
        ("[partition_start]\n[partition]\nname = boot", "is an Allwinner"),
        ("/devices/*usb* auto auto defaults voldmanaged=usb:auto", "is an Android fstab"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_names_its_line_and_its_fix(saved, text, words):
    with pytest.raises(InputError, match=words):
        prepare(saved(text))


def assert_same_disk_as_toml(path, tmp_path, capsys, plan, **variables):
    defines = [f"--define={name}={value}" for name, value in variables.items()]
    assert main(["image", str(path), "--to-layout", *defines]) == 0
    (tmp_path / "same.toml").write_text(capsys.readouterr().out)
    again = plan_layout(load_layout(tmp_path / "same.toml"))
    assert ascii(again) == ascii(plan)


@pytest.mark.parametrize("path", FILES + REAL_FILES, ids=lambda path: path.name)
def test_to_layout_describes_the_same_disk(tmp_path, capsys, path):
    plan = plan_of(path, **SAMPLE_DEFINES, **CORPUS_DEFINES)
    assert_same_disk_as_toml(path, tmp_path, capsys, plan, **SAMPLE_DEFINES, **CORPUS_DEFINES)


def test_to_layout_of_layout_files_and_scripts(tmp_path, capsys):
    (tmp_path / "tree").mkdir()
    (tmp_path / "tree/a").write_text("a")
    (own := tmp_path / "own.toml").write_text(
        '[[partition]]\nfs = "vfat"\nfolder = "tree"\n'
        'files = { "b/c" = { from = "tree" }, "é" = "\\"\\\\\\n\\u007f" }'
    )
    for path in (own, *stock_layouts().values()):
        assert_same_disk_as_toml(
            path, tmp_path, capsys, plan_layout(load_layout(path), base=tmp_path)
        )

    (script := tmp_path / "script").write_text("label-id: 0x12\n,4M,c,*\n,,5\n,4M,e\n,4M,82\n")
    (tmp_path / "script.toml").write_text(prepare(script).as_toml())
    media = resolve(script), resolve(tmp_path / "script.toml")
    dumps = [run_tool("sfdisk", "-d", "disk.img", cwd=medium.path.parent) for medium in media]
    assert dumps[0] == dumps[1]


def test_names_beyond_ascii_survive_an_ascii_locale(saved, tmp_path):
    path = saved("CMDLINE:mtdparts=x:0x2000@0x4000(é),0x20@0x6000(é.ext4)")
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = voldlab("image", path, "-o", tmp_path / "out", env=ascii_only)
    assert (done.returncode, done.stderr) == (0, "") and "\\xe9.ext4: left empty" in done.stdout


def test_image_lists_its_assumptions_and_stays_sparse(saved, tmp_path, capsys):
    path = saved("CMDLINE:mtdparts=x:0x2000@0x4000(uboot),-@0x6000(rest:grow)\nTYPE: GPT")
    assert main(["image", str(path), "-o", str(tmp_path / "out"), "--size", "2TiB"]) == 0
    assert "Assumed:\n  every partition: a type of no meaning" in capsys.readouterr().out
    assert (tmp_path / "out").stat().st_blocks * 512 < MIB
