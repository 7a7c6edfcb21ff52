"""Dates, dimensions and distributions, which the files, the tables and the studies share."""
