"""The matrices, labels and masks that callers pass in, and their checks."""
