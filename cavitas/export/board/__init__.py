"""What a board house gets: artwork, Gerber and drill files."""
