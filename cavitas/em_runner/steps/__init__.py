"""Mode matching of guides that step in height and width."""
