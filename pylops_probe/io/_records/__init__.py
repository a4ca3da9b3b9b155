"""Reading shots, whatever their format."""
