"""Speed and memory, each against a baseline measured in the same run.

To add benchmarks, add a module with a function `rows()` that yields `measuring.Row`s.
"""
