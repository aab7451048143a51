"""Road networks with their demand and pricing."""
