"""Statistics of runs that are too long to keep."""
