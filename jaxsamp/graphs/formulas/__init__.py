"""Models written in statnet's notation."""
