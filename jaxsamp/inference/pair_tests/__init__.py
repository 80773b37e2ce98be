"""Tests of co-occurrence for many pairs of rows."""
