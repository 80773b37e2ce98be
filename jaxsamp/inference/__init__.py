"""Questions answered with draws."""
