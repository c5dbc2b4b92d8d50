"""Measures of data misfit other than least squares, one to a file."""
