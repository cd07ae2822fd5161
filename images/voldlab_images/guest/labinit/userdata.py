"""Mounting /data, which is formatted on the first boot."""

import os
import subprocess

DEVICE = "/dev/block/voldlab/userdata"


def mount() -> None:
    with open(DEVICE, "rb") as disk:
        blank = not any(disk.read(4096))
    if blank:
        features = ["-O", "casefold,encrypt,project", "-E", "nodiscard,assume_storage_prezeroed=1"]
        subprocess.run(["mke2fs", "-q", "-t", "ext4", "-b", "4096", *features, DEVICE], check=True)
    os.mkdir("/data")
    subprocess.run(["mount", "-text4", "-onoatime,nosuid,nodev", DEVICE, "/data"], check=True)
