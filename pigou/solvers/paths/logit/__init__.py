"""Logit choice in the path engine."""
