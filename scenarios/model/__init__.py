"""The parts of a scenario: diseases, tests, arms, the population and the trial."""
