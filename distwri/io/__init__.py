"""Jobs, surveys and models, the files that hold them, and the run store."""
