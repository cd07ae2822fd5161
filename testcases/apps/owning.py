"""Seeing who owns which file, also after cutting the power while two apps work."""

import json
from pathlib import Path


def only(owner, other, path):
    return [(owner, path, "write", 0), (other, path, "read", "EACCES")]


class Churn:
    """`roots` gives the volumes' paths, and waits for them after a boot."""

    def __init__(self, guest, roots):
        self._guest, self._roots = guest, roots
        self._uids = [guest.app(name).uid for name in ("com.alice", "com.bob")]
        self._seeds = []

    def until_the_power_fails(self, seed):
        guest = self._guest
        self._seeds.append(seed)
        guest.run("mkfifo /tmp/far_enough")
        guest.spawn(self._command("work", seed))
        guest.run(f"head -n {len(self._roots())} /tmp/far_enough", timeout=200)
        guest.cut_power()
        guest.reboot()

    def wrongly_owned(self):
        """Each file that its maker cannot read, or that the other app can."""
        files = json.loads(self._guest.run(self._command("look", 0)).stdout)
        synced = {f"{r}/Download/kept-{seed}.pdf" for r in self._roots() for seed in self._seeds}
        assert synced <= {path for path, _, _ in files}, files
        return {path: readers for path, maker, readers in files if readers != [maker]}

    def _command(self, verb, seed):
        self._guest.put(Path(__file__).parent / "programs/churn.py", "/tmp/churn.py")
        return ["python3", "-S", "/tmp/churn.py", verb, seed, *self._uids, *self._roots()]
