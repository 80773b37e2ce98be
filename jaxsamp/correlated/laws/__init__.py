"""The constructions of correlated bits."""
