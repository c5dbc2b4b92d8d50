"""A Gaussian about a run's result: its prior, its noise, and what the data adds to them."""
