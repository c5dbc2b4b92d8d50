"""Grids, sampling, and equations behind one small protocol."""
