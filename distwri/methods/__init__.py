"""One file for each method, which declares what it needs and takes its steps."""
