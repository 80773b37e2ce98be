"""From a model's plan to its draws: the pilot, the driver and the workers."""
