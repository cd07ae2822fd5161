"""The ways of writing that docs/sweep.md compares, as arguments of `guest.sweep`."""

_SETTINGS = {"prepare": "echo volume=3 > settings", "check": "grep -qx 'volume=[37]' settings"}

CAMERA = {"writer": 2}
LOGGER = {
    "prepare": "seq 1400 > /tmp/all && seq 1000 > log",
    "run": ["seq 1001 1200 >> log && sync log", "seq 1201 1400 >> log && sync log"],
    "check": "size=$(wc -c < log) && test $size -ge $((3893 + 1000 * STEPS_DONE)) "
    "&& cmp -n $size log /tmp/all",
}
IN_PLACE = {**_SETTINGS, "run": "echo volume=7 > settings && sync settings"}
BY_RENAME = {**_SETTINGS, "run": "echo volume=7 > new && sync new && mv new settings && sync ."}
_PUBLISHED = {"check": "! test -e a || grep -qx x a"}
NEW_NAME = {**_PUBLISHED, "run": "echo x > a.tmp && sync a.tmp && mv a.tmp a && sync ."}
RENAMED_BEFORE_SYNC = {**_PUBLISHED, "run": "echo x > a.tmp && mv a.tmp a && sync a"}


def data_then_flag(flush):
    """A flag on the disk says that the data is there. Both writes go straight to the drive."""
    write = "dd if=/tmp/new bs=4k conv=notrunc oflag=direct"
    return {
        "prepare": "head -c 4k /dev/zero | tee data > flag; yes | head -c 4k > /tmp/new",
        "run": f"{write}{',dsync' if flush else ''} of=data && {write} of=flag",
        "check": "! cmp -s flag /tmp/new || cmp data /tmp/new",
    }
