"""Second-best charges by their model, a program with equilibrium constraints."""
