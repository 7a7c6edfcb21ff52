"""What the user writes: the tables of a scenario file, and their checks."""
