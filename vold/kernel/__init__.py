"""Thin, typed wrappers for system calls and ioctls."""
