"""Exponential random graph models and biased nets, after Butts (2018)."""
