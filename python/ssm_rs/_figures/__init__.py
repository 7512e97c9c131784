"""The eight figures of the paper: their numbers, and their pictures."""
