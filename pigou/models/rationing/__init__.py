"""The blocks that ration an equilibrium's flows by price."""
