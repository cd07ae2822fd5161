"""Replacing a file so that a power cut leaves the old content or the new, whole."""

import os


def write_durably(path: str, data: bytes, mode: int = 0o600) -> None:
    folder, name = os.path.split(path)
    scratch = f"{folder}/.{name}.{os.getuid()}.new"
    with open(scratch, "wb", opener=lambda file, flags: os.open(file, flags, mode)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    os.rename(scratch, path)
    sync_folder(folder)


def sync_folder(path: str) -> None:
    fd = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(fd)
    finally:
        os.close(fd)
