"""The 3D FEM of a field region that is a stack of prisms, in all modes."""
