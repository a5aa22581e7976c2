"""Each function draws plain data on the Axes that it is given."""
