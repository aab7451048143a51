"""Older algorithms to compare with. They use the engine's searches."""
