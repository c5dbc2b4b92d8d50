"""Value, gradient and Hessian products for one block of experiments."""
