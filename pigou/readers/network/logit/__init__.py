"""Reads the keys and tables of logit choice."""
