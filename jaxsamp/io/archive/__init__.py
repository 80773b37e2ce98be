"""Writing draws to disk, and reading them back."""
