"""The maximum-entropy matrix, whose sums hold on average."""
