"""From a solution back to MNE objects."""
