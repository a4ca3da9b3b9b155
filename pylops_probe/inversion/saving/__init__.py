"""The saved state of an FWI run."""
