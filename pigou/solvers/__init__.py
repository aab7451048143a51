"""How a problem is solved: the entry points, the solvers by name, and one solve's clock."""
