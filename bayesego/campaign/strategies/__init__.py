"""Ways to choose one run from the models, on which the goals draw."""
