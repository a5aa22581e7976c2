"""Tables of named columns as people keep them: their cells, their units, and keys as headers."""
