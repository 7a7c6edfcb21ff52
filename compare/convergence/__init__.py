"""Whether agents converge to the ODE as the population grows. docs/validation.md has the method."""
