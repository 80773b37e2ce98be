"""What every model family shares: inputs, results, and the running of samplers."""
