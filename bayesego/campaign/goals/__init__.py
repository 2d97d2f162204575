"""What a campaign is for: one module for each kind of goal."""
