"""Figures: the charts, their shared style, and the choice of one for a site or a table."""
