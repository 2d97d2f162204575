"""Turning the user's options into a plan: for a new campaign, on resuming, and after an edit."""
