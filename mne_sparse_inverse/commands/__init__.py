"""The command line, one file a subcommand, on public names alone."""
