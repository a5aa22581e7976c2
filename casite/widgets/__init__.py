"""The widget of `explore`. Its modules need the notebook extra."""
