"""A structure that the user draws from boxes, circles and polygons with parameters."""
