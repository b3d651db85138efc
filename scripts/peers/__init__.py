"""Other libraries doing our job, for scripts/benchmark.py to time."""
