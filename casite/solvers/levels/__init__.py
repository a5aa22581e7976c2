"""A chain as the direct and multilevel methods see it, and its coarser levels."""
