"""What a user does with a whole job, put together from the other parts."""
