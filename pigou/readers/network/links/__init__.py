"""Brings link tables, as people and tools write them, into our form."""
