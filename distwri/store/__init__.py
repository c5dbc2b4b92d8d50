"""The run store: one Zarr group that holds a job, its results, and all that a resume needs."""
