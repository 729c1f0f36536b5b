"""The public functions: one thin adapter a method, and ``localize``."""
