"""What a campaign is set up with: its typed settings, and the plan that they describe."""
