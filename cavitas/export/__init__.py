"""Layout to files for the shop and for other solvers."""
