"""The system optimum where no convex program gives it, and bounds on what tolls can achieve."""
