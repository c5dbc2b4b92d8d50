"""The automatic method: given the results so far, it chooses the next stage."""
