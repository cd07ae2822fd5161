"""What a build asks of mkfs reaches the guest, and decides the verdict."""

import pytest

from layouts.media import outcomes
from voldlab._media import resolve

HYBRID = """
image small { vfat { extraargs = "-F 32" } size = 32M }
image sound { vfat { extraargs = "-F 16 -n SOUND" } size = 32M }
image d {
    hdimage { partition-table-type = hybrid align = 1M }
    partition a { image = small size = 64M partition-type = 0xc partition-type-uuid = F }
    partition b { image = sound partition-type = 0xc partition-type-uuid = F }
}
"""


@pytest.mark.vold(profile="android15")
def test_android_refuses_the_small_fat32_of_a_hybrid_disk(guest, tmp_path):
    (tmp_path / "genimage.cfg").write_text(HYBRID)
    found = outcomes(guest.plug(tmp_path / "genimage.cfg"))
    assert (found[1][0], found[2][0]) == ("unmountable", "mounted")
    assert "FAT32 with fewer than" in found[1][1]


def test_an_ext4_gets_its_options_and_a_copy_its_label(tmp_path):
    (tmp_path / "one.toml").write_text(
        'table = "none"\nsize = "8M"\nfs = "ext4"\nlabel = "old"\nfs_size = "6M"\n'
        "mkfs_options = \"-F -b 2048 -O ^has_journal -M '/a b; false'\""
    )
    made = resolve(tmp_path / "one.toml").path
    (tmp_path / "a.wks").write_text(
        f"part --source rawcopy --sourceparams file={made} --fstype ext4 --label new --align 1024"
    )
    block = resolve(tmp_path / "a.wks").path.read_bytes()[(1 << 20) + 1024 :][:1024]
    blocks, shift, features = (int.from_bytes(block[at : at + 4], "little") for at in (4, 24, 92))
    assert (blocks, 1024 << shift, features & 4) == (3072, 2048, 0)
    assert block[120:124] == b"new\0" and made.read_bytes()[1144:1148] == b"old\0"
    assert block[136:].startswith(b"/a b; false\0")
