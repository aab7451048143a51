"""Solving bottleneck problems."""
