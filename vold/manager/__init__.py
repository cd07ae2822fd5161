"""The storage manager: the policy that tells vold what to mount, and for whom."""
