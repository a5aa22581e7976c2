"""Sweeps: the same statistics over many values of a site's keys."""
