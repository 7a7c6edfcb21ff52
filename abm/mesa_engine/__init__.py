"""The Mesa engine: the one to read, watch and extend.

Start with `person` (what can happen to somebody) and `population` (the model and its event loop).
`events` lists what happens at which rate, `lottery` draws from that list, and `registry` keeps the books.
In a scenario with a trait, `traits` lists the events instead.
"""
