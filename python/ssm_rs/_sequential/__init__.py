"""The sequential tests, which stop as soon as the data suffice."""
