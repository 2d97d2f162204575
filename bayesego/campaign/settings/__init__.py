"""A campaign's typed settings, and the plan that they describe."""
