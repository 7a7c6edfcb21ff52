"""What is uncertain in a scenario, and the data that inform it."""
