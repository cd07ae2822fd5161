"""No wait outlasts its guest, and no guest its run."""

import os
import select
import signal
import subprocess
import threading
import time
from pathlib import Path

import pytest

from plugin.runs import PYTEST
from voldlab import Guest, GuestDied, WaitTimeout

SOON = 15  # seconds; the waits themselves would take ten minutes


def test_a_killed_qemu_ends_a_wait_at_once():
    with Guest.start() as guest:
        sleeper = guest.spawn(["sleep", "600"])
        threading.Thread(target=os.kill, args=(guest._lab.machine.qemu.pid, 9)).start()
        began = time.monotonic()
        with pytest.raises(GuestDied, match="QEMU was killed by signal 9"):
            sleeper.wait(600)
        assert time.monotonic() - began < SOON


def test_a_panic_is_reported_with_the_console():
    with Guest.start() as guest:
        began = time.monotonic()
        with pytest.raises(GuestDied, match=r"(?s)panicked.*sysrq.*console ended with"):
            guest.run("echo c > /proc/sysrq-trigger", timeout=600)
        assert time.monotonic() - began < SOON


def test_a_time_out_says_what_was_awaited_and_what_was_seen(guest):
    stick = guest.plug("vfat", pause_at="check")
    with pytest.raises(WaitTimeout, match=r"0\.1 s for <Disk vfat.* to mount; .*D\+.*checking"):
        stick.wait_mounted(0.1)
    stick.resume()
    volume = stick.wait_mounted()
    with pytest.raises(WaitTimeout, match="to be removed; its states were unmounted, checking"):
        guest.vold.wait_state(volume, "removed", 0.1)


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL], ids=lambda blow: blow.name)
def test_no_qemu_outlives_its_run(pytester, blow):
    pytester.makepyfile(
        """
        def test_it(guest):
            print("\\nguest", guest._lab.machine.qemu.pid, guest._lab.folder, flush=True)
            guest.run("sleep 600", timeout=600)
        """
    )
    # A suite that runs in the background inherits an ignored SIGINT.
    command = ["env", "--default-signal=INT", *PYTEST, "-s"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as run:
        try:
            told = next(line for line in run.stdout if line.startswith("guest "))
            _, pid, folder = told.rstrip("\n").split(" ", 2)
            assert "qemu" in Path(f"/proc/{pid}/comm").read_text()
            tasks = Path(f"/proc/{run.pid}/task").glob("*/children")
            children = [os.pidfd_open(int(c)) for task in tasks for c in task.read_text().split()]
            run.send_signal(blow)
            output = run.communicate(timeout=60)[0]
        finally:
            run.kill()
    assert children
    for child in children:
        assert select.select([child], [], [], SOON)[0], "it is still running"
        os.close(child)

    if blow == signal.SIGINT:
        assert run.returncode == pytest.ExitCode.INTERRUPTED and "Traceback" not in output
    else:
        Guest.start().close()  # the next guest sweeps up
    assert not Path(folder).exists()
