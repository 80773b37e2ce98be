"""What every sampler stands on: packing, random streams, the driver and the results."""
