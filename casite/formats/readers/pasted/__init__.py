"""Matrices as programs print them, and as people write them in code or JSON."""
