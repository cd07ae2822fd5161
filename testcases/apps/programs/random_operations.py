"""Runs in the guest: the same seeded operations in two directories, which must agree.

Usage: random_operations.py SEED STEPS SUBJECT REFERENCE
Prints a count of each operation's outcomes as JSON, or exits 1 with the steps that led to a
difference.
"""

import collections
import errno
import fcntl
import json
import mmap
import os
import random
import stat
import sys
import zlib

DIRECTORIES = ["d", "D", "sub dir"]
FILES = ["a.txt", "A.TXT", "b", "\u0444\u0430\u0439\u043b.bin", "long " * 20 + "name"]
FLAGS = [
    os.O_RDONLY,
    os.O_RDWR,
    os.O_RDWR | os.O_CREAT,
    os.O_RDWR | os.O_CREAT,
    os.O_RDWR | os.O_CREAT | os.O_EXCL,
    os.O_WRONLY | os.O_CREAT | os.O_TRUNC,
    os.O_WRONLY | os.O_CREAT | os.O_APPEND,
]
SLOTS = 3


def summary(status):
    return "directory" if stat.S_ISDIR(status.st_mode) else status.st_size


class Side:
    def __init__(self, root):
        self.root = os.open(root, os.O_RDONLY)
        flags = os.O_RDWR | os.O_CREAT
        self.files = [os.open(f"{root}/b", flags) for _ in range(SLOTS)]

    def open(self, slot, path, flags):
        fd = os.open(path, flags, dir_fd=self.root)
        os.close(self.files[slot])
        self.files[slot] = fd

    def write(self, slot, offset, size, seed):
        if fcntl.fcntl(self.files[slot], fcntl.F_GETFL) & os.O_APPEND:
            offset = 0  # Linux ignores it, except that exfat first pads the file up to it
        return os.pwrite(self.files[slot], random.Random(seed).randbytes(size), offset)

    def read(self, slot, offset, size):
        data = os.pread(self.files[slot], size, offset)
        return len(data), zlib.crc32(data)

    def map(self, slot, byte):
        size = os.fstat(self.files[slot]).st_size
        if not size:
            raise OSError(errno.EINVAL, "empty")
        with mmap.mmap(self.files[slot], size) as mapping:
            mapping[size // 2] = byte
            mapping.flush()
            return zlib.crc32(mapping)

    def truncate(self, slot, size):
        os.ftruncate(self.files[slot], size)

    def fsync(self, slot):
        os.fsync(self.files[slot])

    def fstat(self, slot):
        return summary(os.fstat(self.files[slot]))

    def stat(self, path):
        return summary(os.stat(path, dir_fd=self.root))

    def utime(self, path, seconds):
        os.utime(path, (seconds, seconds), dir_fd=self.root)
        return os.stat(path, dir_fd=self.root).st_mtime

    def unlink(self, path):
        os.unlink(path, dir_fd=self.root)

    def mkdir(self, path):
        os.mkdir(path, dir_fd=self.root)

    def rmdir(self, path):
        os.rmdir(path, dir_fd=self.root)

    def rename(self, old, new):
        os.rename(old, new, src_dir_fd=self.root, dst_dir_fd=self.root)

    def tree(self):
        """Names are folded: which spelling a rename leaves is up to the lower dentry cache."""
        found = {}
        for directory, _, names, fd in os.fwalk(dir_fd=self.root):
            found[directory.lower()] = None
            for name in names:
                with open(os.open(name, os.O_RDONLY, dir_fd=fd), "rb", buffering=0) as file:
                    found[f"{directory}/{name}".lower()] = zlib.crc32(file.readall())
        return found

    def attempt(self, operation, arguments):
        try:
            return "ok", getattr(self, operation)(*arguments)
        except OSError as error:
            return errno.errorcode[error.errno], None


def choose_step(dice, folds_case):
    def below(names):
        parents = dice.choices(DIRECTORIES, k=dice.choice([0, 0, 1]))
        path = "/".join([*parents, dice.choice(names)])
        return path if folds_case else path.lower()

    slot, offset = dice.randrange(SLOTS), dice.choice([0, 1, 4095, 4096, 70_000])
    size = dice.choice([1, 100, 4096, 9000, 140_000])
    file, directory, either = below(FILES), below(DIRECTORIES), below(FILES + DIRECTORIES)
    weighted = [
        (12, "open", slot, file, dice.choice(FLAGS)),
        (8, "write", slot, offset, size, dice.randrange(1000)),
        (6, "read", slot, offset, size),
        (3, "map", slot, dice.randrange(256)),
        (3, "truncate", slot, size),
        (2, "fsync", slot),
        (3, "fstat", slot),
        (4, "stat", either),
        (3, "utime", either, dice.randrange(500_000_000, 900_000_000) * 2),
        (4, "unlink", either),
        (4, "mkdir", directory),
        (3, "rmdir", directory),
        (5, "rename", file, below(FILES)),
        (3, "rename", directory, below(DIRECTORIES)),
        (1, "rename", either, below(FILES + DIRECTORIES)),
        (1, "tree"),
    ]
    return dice.choices(weighted, [step[0] for step in weighted])[0][1:]


def main(seed, steps, subject, reference):
    dice, sides = random.Random(int(seed)), (Side(subject), Side(reference))
    folds_case = os.path.exists(reference.replace("reference", "REFERENCE"))
    script = [*(choose_step(dice, folds_case) for _ in range(int(steps))), ("tree",)]
    outcomes = collections.defaultdict(collections.Counter)
    for number, (operation, *arguments) in enumerate(script):
        ours, theirs = (side.attempt(operation, arguments) for side in sides)
        if ours != theirs:
            recent = "\n".join(map(repr, script[: number + 1][-25:]))
            sys.exit(f"{recent}\nseed {seed}, step {number}: FUSE gave {ours}, not {theirs}")
        outcomes[operation][ours[0]] += 1
    print(json.dumps(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
