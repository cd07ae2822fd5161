"""Benchmarks: figures to report, never timed tests."""
