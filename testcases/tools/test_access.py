COMMANDS = {
    "sm": "sm has-adoptable",
    "dumpsys mount": "dumpsys mount",
    "dumpsys storaged": "dumpsys storaged",
    "vdc": "vdc cryptfs init_user0",
    "getprop": "getprop ro.vold.profile",
    "setprop": "setprop vold.debug 0",
}


def test_who_may_use_which_tool(guest):
    def permitted(uid):
        results = {name: guest.run(line, uid=uid, check=False) for name, line in COMMANDS.items()}
        for refusal in (result for result in results.values() if result.exit_code):
            assert not refusal.stdout
            assert "root" in refusal.stderr or "not expected UID 1000" in refusal.stderr
        return {name for name, result in results.items() if result.exit_code == 0}

    assert permitted(1000) == set(COMMANDS)
    assert permitted(2000) == {"sm", "dumpsys mount", "dumpsys storaged"}
    assert permitted(10_000) == set()
