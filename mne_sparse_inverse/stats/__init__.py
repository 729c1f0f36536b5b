"""Tests on arrays, which know nothing of heads."""
