"""Graphs packed into words, and what can be seen of them around a dyad."""
