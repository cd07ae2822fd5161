MIB = 1 << 20
SLACK = 128 << 10  # the filesystem's own blocks


def written(guest, name, *options):
    """The bytes that each period of the dump shows for a uid or package."""
    rows = (line.split() for line in guest.vold.dumpsys("storaged", *options).splitlines())
    return [int(row[6]) for row in rows if row[0] == name and len(row) == 9]


def write(name, mebibytes):
    return f"dd if=/dev/zero of=/data/local/tmp/{name} bs=1M count={mebibytes} conv=fsync"


def test_short_lived_and_running_processes_count_once(guest):
    guest.run("chmod 777 /data/local/tmp; mkfifo -m 666 /tmp/done")
    # The shell reaps each dd, after which /proc/PID/io would show their I/O as the shell's too.
    script = f"for n in 1 2 3; do {write('$n', 1)}; done; echo > /tmp/done; exec sleep 600"
    shell = guest.spawn(script, uid=10_123)
    guest.run("cat /tmp/done")
    assert 3 * MIB <= guest.vold.io_usage()[10_123].write_bytes < 3 * MIB + SLACK
    shell.kill()
    shell.wait()
    assert 3 * MIB <= guest.vold.io_usage()[10_123].write_bytes < 3 * MIB + SLACK

    script = "printf '%1048576s' > /data/local/tmp/own; echo > /tmp/done; exec sleep 600"
    running = guest.spawn(script, uid=10_124)
    guest.run("cat /tmp/done")
    assert MIB <= guest.vold.io_usage()[10_124].write_bytes < MIB + SLACK
    running.kill()
    running.wait()
    assert MIB <= guest.vold.io_usage()[10_124].write_bytes < MIB + SLACK

    guest.run("dd if=/data/local/tmp/1 iflag=nocache count=0")  # so the read reaches the disk
    guest.run("dd if=/data/local/tmp/1 of=/dev/null bs=1M", uid=10_125)
    reader = guest.vold.io_usage()[10_125]
    assert reader.read_bytes >= MIB and reader.read_chars >= MIB and reader.write_bytes == 0


def test_the_dump_names_packages_and_cuts_periods(guest):
    guest.run("chmod 777 /data/local/tmp")
    app = guest.app("com.example.camera")
    app.run(write("a", 2))
    assert [size // MIB for size in written(guest, app.package, "--force")] == [2]
    app.run(write("b", 1))
    assert [size // MIB for size in written(guest, app.package)] == [2, 1]
    assert [size // MIB for size in written(guest, app.package, "--time_window", "1e9")] == [3]
    assert written(guest, app.package, "--threshold", str(100 * MIB)) == []


def test_the_storage_manager_reconnects_and_tells_it_the_users_again(guest):
    guest.run("chmod 777 /data/local/tmp")
    guest.service("storaged").stop()
    guest.vold.wait_log("Lost the connection to storaged")
    guest.vold.start_user(10)
    guest.service("storaged").start()
    guest.vold.wait_log("storaged: user 10 has started")

    guest.run(write("a", 1), uid=1_010_050)
    assert [size // MIB for size in written(guest, "1010050")] == [1]
    guest.vold.stop_user(10)
    guest.vold.wait_log("storaged: user 10 has stopped")
    assert written(guest, "1010050") == []

    before = guest.vold.io_usage()[1_010_050]
    guest.service("storaged").kill()
    assert guest.vold.io_usage()[1_010_050] == before
