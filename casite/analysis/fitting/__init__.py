"""Least squares with exact gradients, and how far its estimates can be trusted."""
