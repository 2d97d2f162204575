"""The goals of a campaign, with one module for each kind."""
