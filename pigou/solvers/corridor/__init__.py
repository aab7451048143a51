"""Solving corridor problems."""
