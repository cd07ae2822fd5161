import pexpect

from plugin.runs import PYTEST, VOLDLAB, run_pytest, voldlab

PROMPT = "voldlab> "


def spawn(command, *arguments):
    # A suite that runs in the background inherits an ignored SIGINT, which no terminal has.
    words = ["--default-signal=INT", *command, *arguments]
    return pexpect.spawn("env", words, encoding="utf-8", timeout=120)


def say(terminal, line, answer):
    terminal.sendline(line)
    terminal.expect(answer)


def test_the_saved_steps_fail_as_the_session_did(pytester):
    script = pytester.path / "bug.txt"
    commands = r"""
        # as Notepad saves it
        PLUG vfat
        run echo "it's \"mine\"" > /storage/usb0/note
        eject
        replug 1 --bus virtio
        require grep -F "it's \"mine\"" /storage/sdcard0/note
        mounts
        run mkdir /mnt/media_rw/stray
        yank disk1
        clean
        save test_saved
        report
    """
    script.write_text(commands, encoding="utf-16", newline="\r\n")
    session = voldlab("shell", script)

    assert session.returncode == 1, session.stdout + session.stderr
    lines = session.stdout.splitlines()
    assert any(line.endswith("volume   public:8,1 mounted") for line in lines)
    assert "/mnt/media_rw/sdcard0  vfat" in session.stdout
    assert "FAILED: the guest is not clean; 1 left over:" in lines
    assert (pytester.path / "voldlab-failures/shell/media/disk1-vfat.qcow2").exists()
    _, verdicts = run_pytest(pytester, "test_saved.py", "--voldlab-failures=none")
    outcome, text = verdicts["test_saved"]
    assert outcome == "failure" and ">       guest.assert_clean()" in text and "stray" in text
    assert not list(pytester.path.glob("voldlab-failures/test_*"))


def test_a_person_at_a_terminal(pytester):
    with spawn(VOLDLAB, "shell") as terminal:
        terminal.expect(PROMPT)
        say(terminal, "yank", "there is no disk yet")
        say(terminal, "plgu vfat", 'Did you mean "plug"')
        say(terminal, "plug vfat --bus scsi", "there is no bus 'scsi'")
        say(terminal, "plug vfat --no-wait", PROMPT)
        terminal.expect("public:8,1 mounted")  # unasked, at the prompt
        say(terminal, "sh", "# ")
        say(terminal, "cat /storage/usb0/README.txt > /dev/null && tty", "/dev/pts/")
        say(terminal, "exit", PROMPT)
        say(terminal, "py print('z' * 3, flush=True) or guest.run('sleep 600')", "zzz")
        terminal.sendintr()
        terminal.expect("interrupted")
        say(terminal, "quit", "not saved")
        say(terminal, "save test_it.py", "saved test_it.py")
        terminal.expect(PROMPT)  # a Ctrl-D that comes before the line editor is lost
        terminal.sendeof()
        terminal.expect(pexpect.EOF)
    assert terminal.exitstatus == 0
    assert (
        (pytester.path / "test_it.py")
        .read_text()
        .endswith('def test_it(guest):\n    disk1 = guest.plug("vfat")\n')
    )


def test_pytest_opens_the_shell_on_the_guest_of_a_failed_test(pytester):
    pytester.makepyfile(
        """
        def test_it(guest):
            guest.hold_open(guest.plug("vfat").wait_mounted().path + "/mine")
            assert False, "look at this"
        """
    )
    with spawn(PYTEST, "--voldlab-shell", "--color=no") as terminal:
        terminal.expect("test_it failed: AssertionError: look at this")
        terminal.expect(PROMPT)
        say(terminal, "holders", "/storage/usb0/mine")
        say(terminal, "yank disk1", PROMPT)
        say(terminal, "clean", "\nclean")
        say(terminal, "save test_more", "saved")
        say(terminal, "quit", "1 failed")
        terminal.expect(pexpect.EOF)
    saved = (pytester.path / "test_more.py").read_text()
    assert 'disk1 = guest.plug("vfat", bus="usb")' in saved and "disk1.yank()" in saved
