"""Android's storage services in Python. They run in the guest, never on the host."""
