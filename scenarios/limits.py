"""Limits on input, well above real use, so that a slip is refused at once."""

SCENARIO_BYTES = 2_000_000
SIZE = 10**12
YEARS = 1_000
SCREENS = 1_000
ARMS = 200
DISEASES = 64
TESTS = 200
STRATA = 64
ENTRY_AGES = 1_000
PHASES = 50
PIECES = 2_000
CURVE_POINTS = 200
SWEEP_POINTS = 1_000_000
