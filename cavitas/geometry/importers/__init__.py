"""Users' own shapes, read from via lists, drill files and DXF outlines."""
