"""Two apps make, rename and delete files under the same few names. Runs in the guest, as root.

churn.py work SEED UID UID ROOT...   never ends; says on /tmp/far_enough when each root has had
                                     its random number of steps
churn.py look 0 UID UID ROOT...      prints [path, its maker, the uids that can read it] as JSON
"""

import contextlib
import itertools
import json
import os
import random
import sys

EVERYBODY = 9997


@contextlib.contextmanager
def acting_as(uid):
    os.seteuid(uid)
    try:
        with contextlib.suppress(OSError):  # the name is another app's, or there is no such file
            yield
    finally:
        os.seteuid(0)


def make(rng, path, uid):
    with open(path, "x") as file:
        file.write(f"made by {uid}\n")
        file.flush()
        if rng.random() < 0.7:
            rng.choice([os.fsync, os.fdatasync])(file.fileno())


def step(rng, uids):
    def path():
        return f"{rng.choice(['.', '.', 'a', 'b'])}/{rng.choice('xyz')}.pdf"

    uid, dice = rng.choice(uids), rng.random()
    with acting_as(uid):
        if dice < 0.45:
            os.makedirs(os.path.dirname(new := path()), exist_ok=True)
            make(rng, new, uid)
        elif dice < 0.7:
            os.rename(path(), path())
        elif dice < 0.8:
            os.rename(*rng.sample("ab", 2))
        elif dice < 0.98:
            os.unlink(path())
        else:
            os.sync()


def work(seed, uids, roots):
    far_enough = os.open("/tmp/far_enough", os.O_WRONLY)
    for number, root in enumerate(roots):
        if os.fork():
            continue
        rng = random.Random(f"{seed} {number}")
        os.makedirs(f"{root}/Download", exist_ok=True)
        os.chdir(f"{root}/Download")
        with acting_as(uid := rng.choice(uids)), open(f"kept-{seed}.pdf", "x") as kept:
            print("made by", uid, file=kept, flush=True)
            os.fsync(kept.fileno())
        last = rng.randrange(15, 40)
        for count in itertools.count():
            if count == last:
                os.write(far_enough, b"%d\n" % number)
            step(rng, uids)
    os.wait()


def look(uids, roots):
    found = []
    for root in roots:
        for folder, _, names in os.walk(f"{root}/Download"):
            for path in (f"{folder}/{name}" for name in names):
                # A file that was not synced may be empty, and on NTFS beyond reading.
                with contextlib.suppress(OSError), open(path, "rb") as file:
                    if (text := file.read()).startswith(b"made by "):
                        found.append([path, int(text.split()[2]), readers(path, uids)])
    print(json.dumps(found))


def readers(path, uids):
    able = []
    for uid in uids:
        with acting_as(uid), open(path):
            able.append(uid)
    return able


if __name__ == "__main__":
    os.setgroups([EVERYBODY])
    verb, seed, first, second, *roots = sys.argv[1:]
    uids = [int(first), int(second)]
    work(seed, uids, roots) if verb == "work" else look(uids, roots)
