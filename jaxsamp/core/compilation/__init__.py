"""Compiling a function once, and keeping the program in memory and on disk."""
