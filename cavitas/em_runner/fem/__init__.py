"""Finite elements on NGSolve."""
