"""The compiled engine that holds partnerships as well as people. It runs any scenario."""

from abm.compiled.partnered.recording import record
from abm.compiled.partnered.world import simulate

__all__ = ["record", "simulate"]
