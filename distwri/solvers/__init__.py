"""Factor a sparse matrix and solve many right-hand sides."""
