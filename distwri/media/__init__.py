"""What a job's model means for each equation that a job file can name: one medium to a file."""
