"""Designing tolls on a network."""
