"""The statistics of an ERGM, with their change scores and bounds."""
