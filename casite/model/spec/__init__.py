"""The site file: what a user writes, checked and immutable."""
