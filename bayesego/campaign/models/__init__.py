"""The posteriors and emulators that are fitted to a campaign's observations."""
