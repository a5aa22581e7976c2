"""Time courses: a distribution carried forward by the matrix exponential."""
