"""First-arrival times and their tomography."""
