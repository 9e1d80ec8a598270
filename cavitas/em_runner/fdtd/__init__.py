"""FDTD on openEMS, in worker processes."""
