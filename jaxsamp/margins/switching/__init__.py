"""Markov chains that switch along alternating cycles."""
