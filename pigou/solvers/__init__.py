"""How a problem is solved: back ends, algorithms and their registry."""
