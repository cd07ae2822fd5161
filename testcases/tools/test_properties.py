def test_getprop_and_setprop(guest):
    assert guest.run("getprop ro.vold.profile").stdout == "vendor\n"
    assert guest.run("getprop not.set; getprop not.set fallback").stdout == "\nfallback\n"
    assert guest.run("getprop ../../etc/passwd").stdout == "\n"

    assert guest.run(["setprop", "persist.greeting", "héllo  $x"], uid=1000).stdout == ""
    assert guest.vold.getprop("persist.greeting") == "héllo  $x"
    assert guest.get("/data/property/persist.greeting").decode() == "héllo  $x"
    listing = guest.run("getprop", uid=1000).stdout.splitlines()
    assert {"[persist.greeting]: [héllo  $x]", "[sys.boot_completed]: [1]"} <= set(listing)

    for command, complaint in (
        ("setprop ro.vold.profile android6", "is read-only"),
        ("setprop ../escape 1", "is malformed"),
        ("setprop long " + "x" * 4097, "at most 4096 characters"),
        ("setprop lonely", "usage: setprop NAME VALUE"),
        ("setprop ctl.start nothing", "init has no service nothing"),
        ("getprop a b c", "usage: getprop"),
    ):
        result = guest.run(command, check=False)
        assert result.exit_code == 1 and complaint in result.stderr
    assert guest.vold.getprop("ro.vold.profile") == "vendor"


def test_ctl_properties_are_orders_to_init(guest):
    before = guest.service("storaged").pid
    guest.run("setprop ctl.restart storaged")
    guest.vold.wait_log("init: storaged ended")
    assert guest.vold.dumpsys("storaged")
    assert guest.service("storaged").pid != before
