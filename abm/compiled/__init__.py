"""The compiled engine: the same people as in the Mesa model, held in arrays and moved by Numba."""
