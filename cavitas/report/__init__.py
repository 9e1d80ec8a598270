"""Output folders, with their plots and pages."""
