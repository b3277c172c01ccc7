"""What a channel action means: weights for the nodes, from which the placement follows."""
