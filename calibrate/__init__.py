"""Free parameters, likelihoods, maximising, intervals and posterior sampling."""
