"""The mathematics: arrays in, arrays out, one algorithm a file."""
