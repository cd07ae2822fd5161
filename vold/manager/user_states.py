"""Which users exist, which are started, and which is current. This survives a restart."""

import errno

from vold.common import properties, state_files
from vold.common.interface import LOCKED_PROPERTY

_USERS = "/data/system/users.json"
_RUNNING = "/run/storage_manager/running.json"  # a reboot stops every user


class UserStates:
    def __init__(self) -> None:
        stored = state_files.load(_USERS)
        self.users: set[int] = set(stored.get("users", [0]))
        self.without_storage: set[int] = set(stored.get("withoutStorage", ()))
        self.restrictions: set[str] = set(stored.get("restrictions", ()))  # those of user 0
        running = state_files.load(_RUNNING)
        at_boot = [] if properties.get_bool(LOCKED_PROPERTY) else [0]
        self.started: set[int] = set(running.get("started", at_boot))
        self.current: int = running.get("current", 0)
        self.keyguard_showing: bool = running.get("keyguard", False)

    def require(self, user_id: int) -> None:
        if user_id not in self.users:
            raise OSError(errno.ENOENT, f"Failed to find user {user_id}: add it first")

    def save_users(self) -> None:
        state_files.save(
            _USERS,
            users=sorted(self.users),
            withoutStorage=sorted(self.without_storage),
            restrictions=sorted(self.restrictions),
        )

    def save_running(self) -> None:
        started = sorted(self.started)
        state_files.save(
            _RUNNING, started=started, current=self.current, keyguard=self.keyguard_showing
        )
