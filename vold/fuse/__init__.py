"""The FUSE daemon: what apps see of a volume, and what each of them may do there."""
