"""Stub volumes, and the USB power event."""

import errno

from adoptable.cards import refused, volume_named
from event_codes import codes


def test_d18_a_stub_only_reports_and_survives_a_reset_and_a_bad_id(guest):
    mounts, pid = guest.mounts(), guest.service("vold").pid
    guest.vold.set_keyguard(True)
    since = len(guest.vold.events)
    stub_id = guest.vold.create_stub("/tmp", "/storage/host", "9p", "CAFE-F00D", "My Files")
    assert (stub_id, guest.vold.events[since:]) == (f"stub:{2**64 - 1}", [])
    guest.vold.set_keyguard(False)
    guest.vold.settle()
    assert codes(guest.vold.events[since:]) == "D+ Dm Ds V+ S0 S1 Vm Vi Vp S2"
    stub = volume_named(guest, stub_id)
    assert (stub.path, stub.internal_path, stub.label) == ("/storage/host", "/tmp", "My Files")
    assert stub.visible and guest.mounts() == mounts

    guest.put(b"kept", "/tmp/file")
    guest.vold.format(stub)
    assert guest.get("/tmp/file") == b"kept"
    guest.vold.reset()
    assert volume_named(guest, stub_id).state == "mounted"
    assert refused(guest.vold.destroy_stub, "x").error == "IllegalArgument"
    assert refused(guest.vold.destroy_stub, "stub:7").errno == errno.ENOENT
    assert "shady" in refused(guest.vold.create_stub, "/tmp/..", "/storage/up").message
    guest.vold.destroy_stub(stub_id)
    assert [event.code for event in guest.vold.events[-2:]] == ["V-", "D-"]
    assert guest.service("vold").pid == pid


def test_a_vbus_fault_switches_that_port_off(guest):
    guest.vold.report_vbus_fault("../usb0")
    guest.vold.report_vbus_fault("usb1")
    assert [guest.vold.getprop(f"vendor.usb.vbus.usb{n}") for n in (0, 1)] == ["", "0"]
