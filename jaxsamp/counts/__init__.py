"""Random tables of counts."""
