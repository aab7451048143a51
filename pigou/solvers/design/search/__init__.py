"""The search for second-best charges, over equilibria that the path engine solves."""
