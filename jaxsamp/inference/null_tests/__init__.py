"""Tests of a pattern against a null model."""
