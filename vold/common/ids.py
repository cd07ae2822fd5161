"""Android's user and group ids."""

from enum import IntEnum

PER_USER_RANGE = 100_000
FIRST_APP, LAST_APP = 10_000, 19_999
TOOL_UIDS = range(90_000, 99_000)  # from the isolated range: each checker or mkfs gets its own
PROBER_UID = TOOL_UIDS.stop  # libblkid runs under this one
MAX_USER = 21_473  # the last whose uids all fit in 31 bits


class Id(IntEnum):
    ROOT = 0
    SYSTEM = 1000
    MOUNT = 1009
    SDCARD_RW = 1015
    MEDIA_RW = 1023
    RESERVED_DISK = 1065
    EXTERNAL_STORAGE = 1077
    EXT_DATA_RW = 1078
    EXT_OBB_RW = 1079
    SHELL = 2000
    EVERYBODY = 9997
    MISC = 9998


def uid_of(user_id: int, app_id: int) -> int:
    return user_id * PER_USER_RANGE + app_id
