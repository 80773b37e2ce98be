"""What a sampler returns."""
