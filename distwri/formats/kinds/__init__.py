"""A file or a folder for each format. Each defines `FORMAT`, which ../registry.py takes up."""
