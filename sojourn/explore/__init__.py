"""The page of `sojourn explore`: a scenario's values as controls, beside its exact results."""
