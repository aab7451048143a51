"""Finds the tolls that hold targets, and the price that clears a market in credits."""
