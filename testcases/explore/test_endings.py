"""How a run of the explorer ends when something is killed, and what it leaves."""

import os
import signal

import pytest

from voldlab import GuestDied
from voldlab._explore import session
from voldlab._explore.replay import Finding, replay
from voldlab._explore.steps import Move, Step
from voldlab._explore.target import external_target
from voldlab._script import Draft

MDEV = external_target("mdev", ends_holders=False)
QEMU = "__import__('voldlab._guest.guest')._guest.guest.lab_of(guest).machine.qemu.pid"


def one_move(*lines):
    return [Move(Step("plug", (), 0), lines, ())]


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
def test_a_killed_qemu_is_no_finding(number):
    kill = f"__import__('os').kill({QEMU}, {int(number)})"
    with pytest.raises(GuestDied, match=r"QEMU was (killed by signal 9|ended from outside)"):
        replay(one_move(kill, 'guest.run("sleep 60")'), MDEV, True)


@pytest.mark.parametrize("key", ["c", "b"], ids=["panic", "reset"])
def test_a_guest_that_dies_by_itself_is_a_finding(key):
    moves = one_move(f'guest.run("echo {key} > /proc/sysrq-trigger")')
    assert replay(moves, MDEV, True).invariant == "crash"


def test_a_better_version_replaces_only_what_was_written(tmp_path):
    (mine := tmp_path / "test_it.py").write_text("mine")
    draft = Draft(mine)
    draft.write(["first()"], "", {})
    draft.write(["second()"], "", {})
    assert sorted(os.listdir(tmp_path)) == ["test_it.py", "test_it_2.py"]
    assert draft.path.read_text() == "def test_it(guest):\n    second()\n"

    (edited := draft.path).write_text("edited")
    draft.write(["third()"], "", {})
    assert (mine.read_text(), edited.read_text()) == ("mine", "edited")
    assert "third()" in draft.path.read_text()


def test_it_does_not_claim_to_have_shrunk_what_it_has_not(capsys):
    finding = Finding(MDEV, "crash", "", tuple(one_move("pass")), None)
    session._shrink(finding, pytest.fail, seconds=0)
    assert "Removed none of the 1 step in 0 replays" in capsys.readouterr().out
