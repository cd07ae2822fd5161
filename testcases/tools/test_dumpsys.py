import re

from voldlab import Layout, Partition


def test_mount(guest):
    stick = guest.plug(Layout(size="64MiB", partitions=[Partition(fs="exfat", label="My Музыка")]))
    volume = stick.wait_mounted()
    guest.run("mkfs.vfat -C /data/local/tmp/game.obb 256")
    obb = guest.vold.mount_obb("/data/local/tmp/game.obb")
    text = guest.vold.dumpsys("mount")

    assert text.startswith(
        f"Disks:\n  DiskInfo{{{stick.id}}}:\n"
        f"    flags=USB size={64 << 20} label=QEMU \n    sysPath=/sys//devices/pci"
    )
    assert (
        f"  VolumeInfo{{{volume.id}}}:\n"
        f"    type=PUBLIC diskId={stick.id} partGuid= mountFlags=VISIBLE mountUserId=0 "
        "state=MOUNTED \n"
        f"    fsType=exfat fsUuid={volume.fs_uuid} fsLabel=My Музыка \n"
        "    path=/storage/usb0 internalPath=/mnt/media_rw/usb0 \n"
    ) in text
    assert "type=EMULATED diskId=null partGuid= mountFlags=PRIMARY|VISIBLE" in text
    assert f"Records:\n  VolumeRecord:\n    type=PUBLIC fsUuid={volume.fs_uuid} " in text
    assert "  /data/local/tmp/game.obb -> ObbState{rawPath=/data/local/tmp/game.obb," in text
    assert f"volId={obb.id}}}" in text
    assert re.findall(r"(?m)^(\S[^:(]*?) ?[:(]", text) == [
        "Disks",
        "Volumes",
        "Records",
        "Primary storage UUID",
        "Internal storage",
        "Local unlocked users",
        "System unlocked users",
        "isAutomotive",
        "mObbMounts",
        "mObbPathToStateMap",
        "Last maintenance",
    ]
    assert "Primary storage UUID: null\n" in text and "Local unlocked users: [0]\n" in text


def test_services_and_failures(guest):
    assert guest.vold.dumpsys("vold") == "vold is happy!\n"
    assert guest.run("dumpsys -l").stdout.split()[-3:] == ["mount", "storaged", "vold"]
    assert guest.run("dumpsys").stdout.count("DUMP OF SERVICE") == 3

    guest.service("vold").freeze()
    assert "VolumeInfo{emulated;0}" in (text := guest.vold.dumpsys("mount"))
    assert "vold does not answer" in text
    for command, complaint in (
        ("dumpsys -t 1 vold", "did not answer in 1 s"),
        ("dumpsys wifi", "Can't find service: wifi"),
        ("dumpsys -t soon mount", "whole number of seconds"),
        ("dumpsys storaged --hours", "--hours takes a number"),
    ):
        result = guest.run(command, check=False)
        assert (result.exit_code, result.stdout) == (1, "") and complaint in result.stderr
