"""Logit choice of mode and of route."""
