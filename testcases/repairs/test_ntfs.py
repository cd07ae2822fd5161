"""NTFS after a yank: readable, and never written."""

from layouts.media import mbr
from repairs.bad_reads import OLD_FILES, files_in
from voldlab import Partition


def test_a_yank_after_an_unsynced_write_leaves_the_files_readable(guest):
    disk = guest.plug(mbr(Partition(fs="ntfs", size="8M", files=OLD_FILES)))
    volume = disk.wait_mounted()
    before = files_in(guest, volume.path)
    guest.run(f"echo unsynced > {volume.path}/note")
    disk.yank()

    volume = disk.replug().wait_mounted()

    assert volume.state == "mounted_ro" and "dirty" in volume.reason
    assert len(before) == 3 and before.items() <= files_in(guest, volume.path).items()
    refusal = guest.run(f"ntfsinfo --mft --force /dev/block/vold/{volume.id}", check=False)
    assert (
        "$MFTMirr does not match" in refusal.stderr
    )  # the case that was meant, and left as it was
