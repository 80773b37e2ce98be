"""Independent, weighted draws that fill a matrix piece by piece."""
