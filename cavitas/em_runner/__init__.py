"""Layout to S-parameters: the field solvers, behind one protocol."""
