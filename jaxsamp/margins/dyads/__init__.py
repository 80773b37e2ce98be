"""Nulls of digraphs that tell mutual pairs from single arcs."""
