"""Results of corridor problems."""
