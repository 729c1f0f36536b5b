"""The probability of a set of sources, its priors, and the search for the best set."""
