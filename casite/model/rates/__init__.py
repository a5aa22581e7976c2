"""Rate expressions: their grammar, their values and their derivatives."""
