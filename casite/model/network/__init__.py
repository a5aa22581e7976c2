"""The physics and the statistics of a site, as one symbolic description."""
