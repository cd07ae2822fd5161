"""Copying a mounter's files into a bare guest, and doing what its packages' scripts would."""

import io
import tarfile

from voldlab._machine.machine import Machine
from voldlab._machine.processes import Runner

from .mounter_file import MounterFile

_IN_USR = ("bin", "sbin", "lib", "lib64")  # links, as in /bin -> usr/bin

# Its arguments are the mount roots, "--", and the folders in /usr that get files, outermost first.
SCRIPT = """
mount -t tmpfs -o mode=755 tmpfs /run
mkdir -p /media /mnt /opt /run/lock /run/mount /run/sshd /var/cache /var/lib /var/log /var/tmp
while [ "$1" != -- ]; do mkdir -p "$1"; shift; done
shift

# /etc starts as links into the read-only system.
for link in /etc/*; do
    case $(readlink "$link") in /usr/etc/*) rm "$link"; cp -a "/usr$link" "$link" ;; esac
done

# Not every kernel has overlayfs, so a folder is made writable by replacing it with one of links.
if [ $# != 0 ]; then
    mkdir -p /.system/usr /.writable
    mount --rbind --make-rprivate /usr /.system/usr
    for folder; do
        [ -d "/.system/$folder" ] || continue
        rm -f "/.writable/$folder"
        mkdir "/.writable/$folder"
        find "/.system/$folder/" -mindepth 1 -maxdepth 1 -exec ln -st "/.writable/$folder" {} +
    done
    mount --bind /.writable/usr /usr
fi

[ ! -s /mounter.tar ] || tar -xf /mounter.tar -C / --keep-directory-symlink --touch
rm /mounter.tar
[ -s /etc/machine-id ] || tr -d - </proc/sys/kernel/random/uuid >/etc/machine-id
[ -e /etc/fstab ] || : >/etc/fstab
[ -e /var/lock ] || ln -s /run/lock /var/lock
# Opening one of these nodes loads its module. udev takes btrfs for absent without its node.
kmod static-nodes --format=devname | while read -r module name number; do
    [ ! -e "/dev/$name" ] || continue
    mkdir -p "$(dirname "/dev/$name")"
    pair=${number#?}
    mknod -m 600 "/dev/$name" "${number%"$pair"}" "${pair%:*}" "${pair#*:}"
done
# The base system of an earlier release's export has no logger.
command -v logger >/dev/null || { mkdir -p /system/bin; ln -s /boot/busybox /system/bin/logger; }
if command -v systemd-sysusers >/dev/null; then systemd-sysusers; fi
"""


def install(machine: Machine, file: MounterFile) -> str | None:
    """Returns what went wrong, if anything did."""
    machine.write_file("/mounter.tar", file.files)
    machine.write_file("/.install", SCRIPT.encode())
    command = ["sh", "-e", "/.install", *file.mount_roots, "--", *_folders_in_usr(file.files)]
    done = Runner(machine).run(command, check=False)
    if done.exit_code:
        return f"installing its files failed: {done.stderr.strip()}"
    if file.modules:
        done = Runner(machine).run(["modprobe", "-a", *file.modules], check=False)
    return f"loading its modules failed: {done.stderr.strip()}" if done.exit_code else None


def _folders_in_usr(archive: bytes) -> list[str]:
    if not archive:
        return []
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        names = [member.name for member in tar if member.isdir()]
    paths = {f"usr/{name}" if name.partition("/")[0] in _IN_USR else name for name in names}
    inside = {path for path in paths if path.startswith("usr/")}
    return sorted({"usr", *inside}) if inside or "usr" in paths else []
