"""The keys and tables of a network scenario."""
