"""Sharp transients that recur in a continuous recording."""
