"""Mounter files as a user would write them."""

import shutil
from pathlib import Path

import voldlab_images

EXAMPLE = Path(voldlab_images.__file__).parent / "mounters/mdev"


def write_mounter(folder, text, **files):
    """`files` go under the guest's root; in their names, `__` stands for a slash."""
    for name, content in files.items():
        path = folder / "rootfs" / name.replace("__", "/")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode())
    (folder / "mounter.toml").write_text(text + ('\nfiles = "rootfs"' if files else ""))
    return folder / "mounter.toml"


def edited_example(folder, old, new):
    """The built-in mdev mounter, with one change to its script."""
    script = shutil.copytree(EXAMPLE, folder / "my mdev") / "rootfs/etc/mdev/automount"
    assert old in script.read_text()
    script.write_text(script.read_text().replace(old, new))
    return folder / "my mdev/mounter.toml"


def example_with(folder, keys):
    """The built-in mdev mounter, with these keys in place of its mount_roots."""
    file = shutil.copytree(EXAMPLE, folder / "my mdev") / "mounter.toml"
    file.write_text(file.read_text().replace('mount_roots = ["/media"]', keys))
    return file


def edit_script(guest, old, new):
    """Change the built-in mdev mounter where it runs, which needs no snapshot of its own."""
    script = (EXAMPLE / "rootfs/etc/mdev/automount").read_text()
    assert old in script
    guest.put(script.replace(old, new).encode(), "/etc/mdev/automount")
