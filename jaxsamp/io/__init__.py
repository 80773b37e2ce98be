"""Reading users' files, and writing draws."""
