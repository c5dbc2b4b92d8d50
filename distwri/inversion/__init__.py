"""The coordinator: from a job to stages, iterations and checkpoints."""
