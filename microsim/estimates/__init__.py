"""From simulated lives to counts, standard errors, curves and rows per person."""
