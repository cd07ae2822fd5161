"""Judging a census of the kernel."""

import pytest

from voldlab._machine.mounts import parse_mountinfo
from voldlab._mounters.external.disk_view import BlockDevice
from voldlab._mounters.external.leftovers import Allowed, find_leftovers, stacked_mounts
from voldlab._mounters.protocol import Promises

SDA1 = "30 1 8:1 / /media/a rw - vfat /dev/sda1 rw"
SDB1 = "31 1 8:17 / /media/a rw - vfat /dev/sdb1 rw"
PLUGGED = {"devices": [BlockDevice("sda1", "8:1", 1)], "paths": ["/media/a"]}
FOLDER = {"/media/a": "directory"}


def judge(mounts="", entries=None, allowed=None, **census):
    census = {
        "namespaces": [{"pid": 1, "mountinfo": mounts}],
        "block_devices": ["8:1", "7:0", "254:0"],
        "hidden_superblocks": {},
        **dict.fromkeys(("emptied", "stacks", "users", "btrfs", "drivers_in_use"), ()),
        **census,
    }
    nothing = dict.fromkeys(("first_entries", "first_mounts", "devices", "paths", "held"), ())
    usual = {"roots": ["/media"], "promises": Promises(False), "unmounted": 0, **nothing}
    return find_leftovers(census, entries or {}, Allowed(**usual | (allowed or {})))


def stack(title, device, beneath):
    return {"title": title, "devices": {device: title}, "beneath": beneath}


@pytest.mark.parametrize(
    ("mounts", "entries", "allowed", "found"),
    [
        (SDA1, {**FOLDER, "/media/by": "directory", "/media/by/x": "/media/a"}, PLUGGED, []),
        (SDA1, FOLDER, {}, ["mount /media/a (vfat, /dev/sda1): no plugged disk owns it"]),
        (SDB1, FOLDER, {}, ["mount /media/a (vfat, /dev/sdb1): its device has gone"]),
        (SDB1, FOLDER, {"held": ["8:17"]}, []),
        ("", FOLDER, {}, ["directory /media/a"]),
        ("", FOLDER, {"first_entries": ["/media/a"]}, []),
        ("", FOLDER, {"unmounted": 1}, []),
        ("", FOLDER, {"promises": Promises(False, False)}, []),
        ("", {**FOLDER, "/media/a/f": "file"}, PLUGGED, ["file /media/a/f"]),
        ("", {"/media/x": "/media/a"}, {}, ["link /media/x"]),
    ],
)
def test_what_counts_as_left_over(mounts, entries, allowed, found):
    assert judge(mounts, entries, allowed) == found


def test_a_stack_goes_with_the_disk_at_its_foot_and_is_held_from_its_top():
    def tower(foot):
        return [stack("loop", "7:0", {"254:0": "dm-0"}), stack("dm", "254:0", foot)]

    mount = "32 1 7:0 / /media/a rw - vfat /dev/loop0 rw"
    assert judge(mount, allowed=PLUGGED, stacks=tower({"8:1": "sda1"})) == []
    fallen = tower({"sdb1": "sdb1"})
    assert judge(mount, stacks=fallen) == [
        "mount /media/a (vfat, /dev/loop0): its device has gone",
        "loop on dm-0: its device has gone",
        "dm on sdb1: its device has gone",
    ]
    assert judge(mount, allowed={"held": ["7:0"]}, stacks=fallen) == []
    assert len(judge(mount, allowed={"held": ["8:1"]}, stacks=fallen)) == 3


def test_a_card_that_has_left_its_reader_has_gone_wherever_it_is_mounted():
    mount = SDA1.replace("/media/a", "/srv")
    assert judge(mount) == []
    assert judge(mount, emptied=["8:1"]) == [
        "mount /srv (vfat, /dev/sda1): no plugged disk owns it"
    ]


def test_btrfs_is_known_by_its_members():
    mount, gone = "33 1 0:40 / /srv rw - btrfs /dev/sdb1 rw", [{"sdb1": "sdb1"}]
    assert judge(mount.replace("sdb1", "sda1"), btrfs=[{"8:1": "sda1"}]) == []
    assert judge(mount, btrfs=gone) == ["mount /srv (btrfs, /dev/sdb1): its device has gone"]
    assert judge(btrfs=gone) == ["live superblock: the btrfs of sdb1, which no mount shows"]
    assert judge(btrfs=gone, allowed={"held": ["0:41"]}) == []


def test_a_driver_in_use_is_reported_only_if_nothing_explains_it():
    in_use, user = {"drivers_in_use": ["sd_mod"]}, {"device": "8:17", "title": "descriptor 3"}
    assert "an open disk of sd_mod" in judge(**in_use)[0]
    assert judge(users=[user], **in_use) == ["descriptor 3: its device has gone"]
    assert judge(users=[user], allowed={"held": ["8:17"]}, **in_use) == []


def test_two_disks_on_one_path_are_inconsistent():
    stacked = stacked_mounts(parse_mountinfo(f"{SDA1}\n{SDB1}"), ["/media"])
    assert list(stacked) == ["/dev/sda1 and /dev/sdb1 are both on /media/a"]
