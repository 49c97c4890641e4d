"""Playing a checked net, for given parameters and a seed."""
