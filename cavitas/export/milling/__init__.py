"""What a machine shop gets: the housing, its solids and its plan."""
