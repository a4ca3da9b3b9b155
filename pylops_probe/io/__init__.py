"""Shot records, velocity models and images, in and out of files."""
