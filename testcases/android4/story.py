"""A short form for sequences of broadcasts."""

import re


def story(guest, label="usb0"):
    """`0>2` for each change of state, and the code of any other broadcast."""
    guest.vold.settle()
    words = []
    for message in guest.vold.text_broadcasts:
        code, _, name, _ = message.split(" ", 3)
        if name == label:
            change = re.search(r"from (\d) \(.*\) to (\d)", message)
            words.append(">".join(change.groups()) if change else code)
    return " ".join(words)
