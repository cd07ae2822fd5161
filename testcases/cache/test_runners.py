"""Other machines, as far as one machine can play them."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys

from plugin.runs import PYTEST, run_pytest, voldlab
from voldlab_images import tools
from voldlab_images.cache import Cache

ONLY_QEMU = ("qemu-system-x86_64", "qemu-img", "setpriv", "sh", "cat", "cp")
# Notes each program that voldlab asks for, in every worker. PATH cannot hide those in /usr/sbin.
SPY = """
from voldlab_images import tools

def locate(program, locate=tools.locate):
    with open({log!r}, "a") as log:
        print(program, file=log)
    return locate(program)

tools.locate = locate
"""


def test_workers_share_one_build_on_a_runner_with_only_qemu(pytester, tmp_path, monkeypatch):
    export = tmp_path / "guest.zip"
    done = voldlab("cache", "export", export, "--medium", "vfat", "--medium", "exfat")
    assert done.returncode == 0, done.stderr

    (programs := tmp_path / "bin").mkdir()
    for name in ONLY_QEMU:
        (programs / name).symlink_to(tools.require(name))
    monkeypatch.setenv("PATH", str(programs))
    monkeypatch.setenv("VOLDLAB_CACHE", str(tmp_path / "a runner's cache"))
    monkeypatch.setenv("VOLDLAB_MIRROR", "file:///nonexistent")
    monkeypatch.setenv("PYTEST_XDIST_AUTO_NUM_WORKERS", "2")
    done = voldlab("cache", "import", export)
    assert (done.returncode, done.stderr) == (0, "")
    assert not Cache().entries("keys") and not Cache().entries("snapshot")

    pytester.makeconftest(SPY.format(log=str(tmp_path / "asked")))
    pytester.makepyfile(
        test_it="""
        import pytest

        @pytest.mark.parametrize("fs_type", ["vfat", "exfat"])
        def test_it(guest, fs_type):
            assert guest.plug(fs_type).wait_mounted().fs_type == "vfat"
        """
    )
    result, verdicts = run_pytest(pytester, "-n", "auto")

    assert [verdicts[f"test_it[{fs}]"][0] for fs in ("vfat", "exfat")] == ["passed", "failure"]
    result.stdout.fnmatch_lines(["voldlab-failures/test_it-test_it-exfat/timeline.html"])
    result.stderr.fnmatch_lines(["voldlab: Booting the guest*"])
    asked = (tmp_path / "asked").read_text().splitlines()
    assert {name for name in asked if not name.startswith(str(Cache().root))} <= set(ONLY_QEMU)
    assert asked.count("cp") == 1, "one worker made the ready snapshot, by copying the bare one"
    kinds = json.loads(voldlab("cache", "show", "--json").stdout)["kinds"]
    assert (kinds["keys"]["entries"], kinds["snapshot"]["entries"]) == (1, 2)
    shutil.rmtree(Cache().root)
    export.unlink()


@contextlib.contextmanager
def worker_machine(cache):
    """An execnet server on loopback, and the --tx option that reaches it."""
    environment = {**os.environ, "VOLDLAB_CACHE": str(cache.root)}
    command = [sys.executable, "-um", "execnet.script.socketserver", "127.0.0.1:0"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            ports = (re.search(r"'127\.0\.0\.1', (\d+)", line) for line in server.stdout)
            yield f"--tx=socket=127.0.0.1:{next(filter(None, ports))[1]}"
        finally:
            server.kill()


def test_remote_workers_send_their_failure_folders_home(pytester, copy_cache):
    pytester.makepyfile(
        test_it="""
        def test_it(guest):
            guest.plug("vfat").wait_mounted()
            assert False, f"my cache is {guest._lab.build.cache.root.name}"
        """
    )
    with contextlib.ExitStack() as stack:
        options = []
        for name in ("one", "two"):
            checkout = pytester.mkdir(name)
            shutil.copy(pytester.path / "test_it.py", checkout)
            address = stack.enter_context(worker_machine(copy_cache(name)))
            options.append(f"{address}//chdir={checkout}")
        result = pytester.run(*PYTEST, "--dist=each", *options, timeout=600)

    result.assert_outcomes(failed=2)
    folders = sorted((pytester.path / "voldlab-failures").glob("test_it-test_it*"))
    messages = {json.loads((f / "failure.json").read_text())["message"] for f in folders}
    assert {re.search(r"my cache is (\w+)", text)[1] for text in messages} == {"one", "two"}
    assert all((folder / "media/disk1-vfat.qcow2").stat().st_size for folder in folders)
    assert not list(pytester.path.glob("*/voldlab-failures"))
