"""What the explorer can do. Importing a module registers its actions."""

from . import adoption, disks, faults, keys, services, users, workloads

__all__ = ["adoption", "disks", "faults", "keys", "services", "users", "workloads"]
