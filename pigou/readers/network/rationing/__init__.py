"""Readers of the schemes that ration by price."""
