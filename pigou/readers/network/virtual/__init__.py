"""Turns, toll facilities and areas: their tables, and the search graph that they call for."""
