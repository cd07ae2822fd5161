"""The virtual machine: QEMU, its snapshots, its buses, and the ways into it."""
