"""What the explorer can do. Importing a module registers its actions."""

from . import disks, faults, services, users, workloads

__all__ = ["disks", "faults", "services", "users", "workloads"]
