"""The discrete-event simulation of a checked net, for given parameters and a seed."""
