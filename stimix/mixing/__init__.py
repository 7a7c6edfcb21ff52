"""Mixing frameworks: from group sizes to partnerships between groups."""
