"""The harness's resident helper in the guest. It shares no code with the daemons."""
