"""How strongly a source shows in a recording, and how often noise does as well."""
