"""Results of network problems."""
