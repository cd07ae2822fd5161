"""The installed packages: a stand-in for as much of the package manager as storage needs."""

import errno
import re
from typing import Any

from vold.errors import IllegalArgument
from vold.ids import FIRST_APP, LAST_APP, PER_USER_RANGE, Id, uid_of
from vold.varlink.wire import Message

from . import saved

_FILE = "/data/system/packages.json"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*(\.[A-Za-z][A-Za-z0-9_]*)*")


class Packages:
    def __init__(self) -> None:
        self.installed: list[dict[str, Any]] = saved.load(_FILE).get("packages", [])

    def install(self, name: str, user_id: int, permissions: list[str], legacy: bool) -> Message:
        """A package has one app id for all users. Installing again replaces its permissions."""
        if not _NAME.fullmatch(name) or len(name) > 223:
            raise IllegalArgument(f"Package name {name} is malformed")
        app_ids = {each["name"]: each["uid"] % PER_USER_RANGE for each in self.installed}
        app_id = app_ids.get(name) or max(app_ids.values(), default=FIRST_APP - 1) + 1
        if app_id > LAST_APP:
            raise OSError(errno.ENOSPC, "there are no app ids left")
        uid = uid_of(user_id, app_id)
        package = {"name": name, "uid": uid, "permissions": permissions, "legacy": legacy}
        self.installed = [*(each for each in self.installed if each["uid"] != uid), package]
        saved.save(_FILE, packages=self.installed)
        return {
            "uid": uid,
            "gids": [uid_of(user_id, Id.EVERYBODY)],
            "binds": [{"source": f"/mnt/user/{user_id}", "target": "/storage"}],
        }
