"""The states of a network, and the tables of its rates and means."""
