"""The deterministic twin of a scenario: its solution, equilibria, R0 and predicted noise."""

from ode.equilibria import Equilibrium, equilibrium
from ode.models import is_exact
from ode.reproduction import r0
from ode.solution import Solution, solve

__all__ = ["Equilibrium", "Solution", "equilibrium", "is_exact", "r0", "solve"]
