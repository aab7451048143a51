"""The mathematics: Pyomo formulations, one to a file."""
