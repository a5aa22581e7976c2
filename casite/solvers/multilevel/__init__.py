"""Multilevel aggregation, for chains too wide to eliminate."""
