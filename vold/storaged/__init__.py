"""storaged: how much I/O each uid does."""
