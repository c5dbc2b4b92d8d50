"""One file for each format. Each defines `FORMAT`, and has one line in ../registry.py."""
