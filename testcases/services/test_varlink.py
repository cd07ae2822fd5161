"""vold's service, through the `varlink` package's client rather than our own."""

import io
import json
import tarfile
from pathlib import Path

import pytest
import varlink

CLIENT = """
import json, sys
sys.path.insert(0, "/tmp")
import varlink

with varlink.Client("unix:/dev/socket/vold.varlink") as client:
    answers = []
    with client.open("org.voldlab.vold") as vold:
        for method, arguments in json.loads(sys.argv[1]):
            try:
                answers.append(getattr(vold, method)(*arguments))
            except varlink.VarlinkError as error:
                answers.append({"error": error.error(), **error.parameters()})
print(json.dumps(answers))
"""


@pytest.fixture
def call_vold(guest):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as package:
        for path in Path(varlink.__file__).parent.glob("*.*"):
            package.add(path, f"varlink/{path.name}")
    guest.put(archive.getvalue(), "/tmp/varlink.tar")
    guest.run("tar -C /tmp -xf /tmp/varlink.tar")

    def call(*calls, uid=0):
        return json.loads(guest.run(["python3", "-Sc", CLIENT, json.dumps(calls)], uid=uid).stdout)

    return call


def refusal(kind, message, **more):
    return {"error": f"org.voldlab.vold.{kind}", "message": message, **more}


def test_calls_and_argument_checks(guest, call_vold):
    volume = guest.plug("vfat").wait_mounted()

    answers = call_vold(
        ("Monitor", []),
        ("Mount", [volume.id, 2, 0]),
        ("Unmount", [volume.id]),
        ("Unmount", [volume.id]),
        ("Mount", [volume.id, 0, 0]),
        ("Unmount", [""]),
        ("Unmount", ["../x"]),
        ("Unmount", ["public:9,9"]),
        ("OnUserStarted", [-3]),
        uid=1000,
    )

    assert answers == [
        {},
        refusal("Failed", "cannot mount public:8,1: it is mounted", errno=16),
        {},
        refusal("Failed", "cannot unmount public:8,1: it is unmounted", errno=16),
        {},
        refusal("IllegalArgument", "Missing ID"),
        refusal("IllegalArgument", "ID ../x is malformed"),
        refusal("Failed", "Failed to find volume public:9,9", errno=2),
        refusal("IllegalArgument", "User -3 is not between 0 and 21473"),
    ]
    guest.vold.settle()
    assert (volume.state, volume.path) == ("mounted", "/mnt/media_rw/usb0")
    assert "/storage/usb0" not in guest.mounts()


def test_other_callers_are_refused(call_vold):
    assert call_vold(("Reset", []), uid=2000) == [
        refusal("Security", "UID 2000 is not expected UID 1000")
    ]
