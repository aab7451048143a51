"""A model in symbols, for people to read."""
