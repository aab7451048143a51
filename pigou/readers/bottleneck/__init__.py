"""The keys and tables of a bottleneck scenario."""
