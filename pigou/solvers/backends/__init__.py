"""Solvers for Pyomo models. They know nothing of traffic."""
