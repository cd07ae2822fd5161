import pytest

from plugin.runs import PYTEST, run_pytest
from pytest_voldlab._workers import room_for_workers

GIB = 1 << 30


def test_a_run_without_a_guest_pays_nothing(pytester, monkeypatch):
    monkeypatch.setenv("VOLDLAB_CACHE", str(pytester.path / "cache"))
    pytester.makepyfile(
        """
        import sys, threading

        def test_fails():
            assert False

        def test_nothing_was_loaded():
            loaded = {name.partition(".")[0] for name in sys.modules}
            assert "pytest_voldlab" in loaded
            assert not loaded & {"voldlab", "voldlab_images", "vold", "paramiko", "qemu", "pexpect"}
            assert threading.active_count() == 1
        """
    )
    result, _ = run_pytest(pytester)
    result.assert_outcomes(failed=1, passed=1)
    result.stdout.no_fnmatch_line("voldlab:*")
    assert not (pytester.path / "cache").exists() and not list(pytester.path.glob("voldlab*"))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--vold-src=absent"], "holds no daemon.py"),
        (["--voldlab-shell", "-n2"], "Add -n0"),
        (["--voldlab-failures=notes.txt"], "Name a folder"),
    ],
)
def test_bad_options_are_refused_at_once(pytester, arguments, complaint):
    pytester.maketxtfile(notes="mine")
    result = pytester.run(*PYTEST, *arguments)
    assert result.ret == pytest.ExitCode.USAGE_ERROR and complaint in result.stderr.str()


def test_a_guest_that_cannot_be_had_is_an_error_in_few_words(pytester, monkeypatch):
    monkeypatch.setenv("VOLDLAB_CACHE", str(pytester.maketxtfile(notes="mine")))
    pytester.makepyfile(
        """
        import pytest

        @pytest.mark.vold(profile="android99")
        def test_profile(guest): pass

        @pytest.mark.vold(profil="vendor")
        def test_marker(guest): pass

        def test_cache(guest): pass
        """
    )
    result, verdicts = run_pytest(pytester)
    result.assert_outcomes(errors=3)
    for name, fix in (
        ("profile", "Use one of"),
        ("marker", "profile="),
        ("cache", "VOLDLAB_CACHE"),
    ):
        outcome, text = verdicts[f"test_{name}"]
        assert outcome == "error" and fix in text and len(text.splitlines()) == 1


@pytest.mark.parametrize(
    ("group", "limits", "workers"),
    [
        ("0::/", {"memory.max": "max", "cpu.max": "max 100000"}, 16),
        ("0::/ci/job", {"ci/memory.max": 3 * GIB, "ci/job/memory.max": "max"}, 3),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"memory.max": GIB // 2}, 1),
        ("4:memory:/elsewhere", {"memory/memory.limit_in_bytes": 5 * GIB}, 5),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": 400, "cpu/cpu.cfs_period_us": 100}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 16),
    ],
)
def test_workers_are_sized_to_memory_and_the_container(tmp_path, group, limits, workers):
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    files |= {"proc/self/cgroup": group, "proc/meminfo": f"MemAvailable:   {16 << 20} kB"}
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert room_for_workers(tmp_path) == workers


def test_n_auto_takes_the_limit(pytester, monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_AUTO_NUM_WORKERS", raising=False)
    pytester.makepyfile(
        greedy="import pytest_voldlab._workers as w; w.WORKER_BYTES = 1 << 50",
        test_it="def test_it(): pass",
    )
    pytester.run(*PYTEST, "-pgreedy", "-nauto").stdout.fnmatch_lines(["created: 1/1 worker"])
