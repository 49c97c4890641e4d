"""What is asked: the parameters, the objectives and the constraints."""
