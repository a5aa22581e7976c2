"""What `fit` is made of: its free parameters, its solves and its record."""
