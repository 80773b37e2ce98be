"""Counting the matrices that have given sums, and drawing them exactly."""
