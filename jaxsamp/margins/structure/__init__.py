"""The set of matrices with given sums, worked out on the host."""
