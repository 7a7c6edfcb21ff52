"""What the tests of the Mesa engine and of the continuum share."""

import math

import numpy as np

import abm


def finished(model, **options):
    population = abm.Population(model, rng=1, **options)
    population.run_model()
    return population


def assert_mean(samples, mean):
    samples = np.asarray(samples, dtype=float)
    error = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
    assert np.all(np.abs(samples.mean(axis=0) - mean) <= 4 * error)


class Watched(abm.Person):
    """Changes nothing, but makes the engine simulate every partnership."""

    def form_partnership(self, partner, layer):
        super().form_partnership(partner, layer)
