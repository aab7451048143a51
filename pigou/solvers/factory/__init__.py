"""Our solvers behind Pyomo's `SolverFactory`."""
