"""Coverage, layout optimisation and the studies of the paper."""
