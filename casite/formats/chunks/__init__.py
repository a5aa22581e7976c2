"""The .chunks file, from which a matrix is streamed."""
