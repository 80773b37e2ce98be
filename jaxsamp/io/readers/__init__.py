"""Reading matrices, edge lists and node tables."""
