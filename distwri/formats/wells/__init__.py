"""Wells: their logs in tables and LAS files, and where each reading lies."""
