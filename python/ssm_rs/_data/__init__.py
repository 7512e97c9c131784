"""Databases of sequences: their arrays, constructors, readers and alignment."""
