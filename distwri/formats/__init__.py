"""The files that hold jobs, models and surveys."""
