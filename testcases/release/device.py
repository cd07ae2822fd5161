"""A device that has been used: its /data and metadata disks, an adopted card and a stick.

test_device.py runs this file under each released commit, and then looks for all that it leaves.
"""

import dataclasses
import json
import sys
from pathlib import Path

from voldlab import Guest, Layout, Partition
from voldlab_images.tools import run_tool

DATA_DISKS = ("userdata", "metadata")
HOMES = ("media", "user_de")  # under the CE key and the DE key
SECRETS = {0: "1234", 10: "correct horse"}
OWNER, STRANGER = "com.example.camera", "com.example.other"


def overlay_of(disk):
    """The releases keep it in different places."""
    return disk._device.overlay if hasattr(disk, "_device") else disk._overlay


def use(guest, folder):
    """Fill the device, switch it off, and save its disks in `folder`."""
    vold = guest.vold
    vold.start_user(10)
    vold.setprop("persist.sample.colour", "green")
    card = guest.plug(Layout(table="none", size="64MiB"), "virtio")
    [adopted] = vold.partition(card, "private")
    vold.set_nickname(adopted, "Holiday card")
    vold.move_storage(adopted)
    stick = guest.plug(Layout(partitions=[Partition(fs="vfat", size="8MiB")]))
    public = stick.wait_mounted()
    vold.set_nickname(public, "Blue stick")

    owner, stranger = guest.app(OWNER), guest.app(STRANGER)
    for root in ("/sdcard", public.path):
        # These leave each kind of record in the owner journal: own, move and drop.
        owner.run(
            f"mkdir -p {root}/DCIM && cd {root}/DCIM && echo kept > Kept.jpg && "
            "echo moved > first.jpg && mv first.jpg moved.jpg && "
            "echo gone > dropped.jpg && rm dropped.jpg"
        )
        stranger.run(f"echo theirs > {root}/DCIM/theirs.jpg")
    guest.app(OWNER, user=10).run("mkdir -p /sdcard/DCIM && echo ten > /sdcard/DCIM/ten.jpg")
    for user, secret in SECRETS.items():
        for root in ("/data", adopted.path):
            for home in HOMES:
                guest.put(f"{home} {user}".encode(), f"{root}/{home}/{user}/sample")
        vold.set_secret(user, secret)

    facts = {
        "records": [dataclasses.asdict(record) for record in vold.records],
        "adopted_uuid": adopted.fs_uuid,
        "uids": {OWNER: owner.uid, STRANGER: stranger.uid},
    }
    (folder / "facts.json").write_text(json.dumps(facts, indent=1))
    stick.eject()
    guest.run("vdc volume shutdown && sync")
    guest.cut_power()
    disks = {name: guest._lab.folder / name for name in DATA_DISKS}
    for name, path in {**disks, "card": overlay_of(card), "stick": overlay_of(stick)}.items():
        run_tool("qemu-img", "convert", "-f", "qcow2", "-O", "qcow2", path, folder / name)


if __name__ == "__main__":
    with Guest.start() as started:
        use(started, Path(sys.argv[1]))
