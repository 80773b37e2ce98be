"""Draws, and what is known of their weights and their mixing."""
