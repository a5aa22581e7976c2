"""The forms that a chain takes: stored, as lines of states, or as an operator."""
