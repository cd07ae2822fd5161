"""What the removal tests share."""

NEVER_MS = 3_600_000  # as a time limit: a test that waited for it would time out


def signals_sent(guest, process):
    return [holder.signal.name for holder in guest.vold.holders if holder.pid == process.pid]


def read(guest, path):
    return guest.run(["cat", path]).stdout


def send_uevent(guest, disk, action):
    guest.run(f"echo {action} > /sys/dev/block/{disk.id[5:].replace(',', ':')}/uevent")
    guest.vold.settle()


def substitute_checker(guest, name, script):
    """/system/bin comes first on the checkers' PATH."""
    path = f"/system/bin/{name}"
    guest.run(["sh", "-c", 'printf "#!/bin/sh\\n%s\\n" "$1" > "$0"; chmod 755 "$0"', path, script])
