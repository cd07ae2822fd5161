"""Events in their short form, for comparing whole sequences."""


def codes(events):
    return " ".join(event.code for event in events)


def codes_of(guest, subject, since=0):
    return codes(event for event in guest.vold.events[since:] if event.subject == subject)
