"""Users' own shapes, read from via lists and DXF outlines."""
