"""Ways out of a skipped cycle, which compete on coarse grids."""
