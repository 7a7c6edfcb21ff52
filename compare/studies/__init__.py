"""Questions that can be put to any scenario: sweeps, thresholds, impact, risk measures and fits."""
