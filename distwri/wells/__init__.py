"""What a well's log says of a model: its samples on the grid, its pull, and the mis-tie."""
