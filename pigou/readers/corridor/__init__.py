"""The keys and tables of a corridor scenario."""
