"""Reading field counts from the files that people really save."""
