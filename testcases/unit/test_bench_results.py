from voldlab._bench.results import Results
from voldlab._cli.main import main


def test_a_missing_peer_is_reported_and_fails_nothing():
    results = Results({})
    results.ratios["fuse_read_vs_raw"] = results.timed("raw", [3, 1, 2]) / 2.5
    results.peer_missing("labgrid", "install it", "fresh_guest_vs_labgrid")

    report = results.as_json()
    assert report["ok"] and report["seconds"]["raw"]["median"] == 2
    assert report["ratios"] == {"fuse_read_vs_raw": 0.8, "fresh_guest_vs_labgrid": None}
    assert "labgrid is missing: install it" in str(results)


def test_a_missed_bar_or_limit_fails():
    slow, large = Results({}), Results({})
    slow.ratios["mount_vs_udisks"] = 2.4
    large.at_most("vold_resident_mib", 41, 40)
    assert [(each.ok, "MISSED" in str(each)) for each in (slow, large)] == [(False, True)] * 2


def test_an_unknown_part_is_refused_before_anything_boots(capsys):
    assert main(["bench", "fsue"]) == 2
    assert "Use some of: fresh" in capsys.readouterr().err
