"""A multifrontal solver for operators on grids, built for many right-hand sides."""
