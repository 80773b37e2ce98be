"""Fitting an ERGM, and judging the fit."""
