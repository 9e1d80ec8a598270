"""Filters in one plain guide: a drilled tube with posts, or a split block with a foil."""
