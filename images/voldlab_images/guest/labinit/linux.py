"""The first stage: everything that does not depend on the storage services."""

import os
import socket
import subprocess
from pathlib import Path

_FAST_ENUMERATION = "2"  # an emulated device needs no 50 ms to recover from its reset

_SETUP = """
mount --make-rshared /
mkdir -p /dev/pts /dev/socket /dev/block/voldlab /dev/__properties__ /run/sshd /root /var
mkdir -m 1777 /tmp /dev/shm
chmod 755 /
mount -t devpts -o ptmxmode=666 devpts /dev/pts
ln -s /proc/self/fd /dev/fd
ln -s fd/0 /dev/stdin; ln -s fd/1 /dev/stdout; ln -s fd/2 /dev/stderr
ln -s /dev/vdb /dev/block/voldlab/userdata
ln -s /dev/vdc /dev/block/voldlab/metadata
ln -s /proc/self/mounts /etc/mtab
ln -s /run /var/run
[ ! -s /etc/modules ] || /usr/sbin/modprobe -a $(cat /etc/modules)
[ ! -d /sys/fs/fuse ] || mount -t fusectl fusectl /sys/fs/fuse/connections
ip link set lo up
ip address add 10.0.2.15/24 dev eth0
ip link set eth0 up
"""


def set_up() -> None:
    os.umask(0o022)
    for name in os.listdir("/usr/etc"):
        if not os.path.lexists(f"/etc/{name}"):
            os.symlink(f"/usr/etc/{name}", f"/etc/{name}")
    subprocess.run(["/boot/busybox", "sh", "-ec", _SETUP], check=True)
    for port in Path("/sys/bus/usb/devices").glob("*:1.0/usb*-port*/quirks"):
        port.write_text(_FAST_ENUMERATION)
    socket.sethostname("voldlab")
    _open_journal()


def _open_journal() -> None:
    """Point the output of every service at the virtio port that the harness reads."""
    os.mkdir("/dev/virtio-ports")
    for port in Path("/sys/class/virtio-ports").iterdir():
        os.symlink(f"/dev/{port.name}", f"/dev/virtio-ports/{(port / 'name').read_text().strip()}")
    journal = os.open("/dev/virtio-ports/journal", os.O_WRONLY)
    os.dup2(journal, 1)
    os.dup2(journal, 2)
    os.close(journal)
