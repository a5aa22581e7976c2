"""From what a user gave to a chain: its labels, its kind and its orientation."""
