"""Parallel roads in the morning peak, with their commuters and tolls."""
