"""Reading models and images, whatever their format."""
