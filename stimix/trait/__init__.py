"""A continuum of types (Hyman and Li, section 4): a scenario with a ``[trait]`` table in place of groups.

`curves` and `surfaces` are the functions of one and of two traits, `profile` reads them from a scenario,
and `continuum` cuts them into cells, which makes an ordinary scenario.
"""
