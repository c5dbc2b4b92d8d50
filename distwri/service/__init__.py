"""The service: a queue of jobs on disk, their coordinators, and an HTTP interface to them."""
