"""Exact answers for any scenario, by matrix exponentials or by quadrature."""
