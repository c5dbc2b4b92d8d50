"""Spectral elements in 2-D, on a mesh that follows the ground."""
