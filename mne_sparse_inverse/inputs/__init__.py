"""MNE objects in, a checked and whitened problem out."""
