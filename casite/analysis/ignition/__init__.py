"""Whether one opening at rest becomes a spark, from the configurations below the threshold."""
