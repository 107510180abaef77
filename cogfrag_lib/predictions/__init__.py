"""What a simulation should find, computed with no random numbers."""
