"""Turns files, as people and tools save them, into tables of raw cells."""
