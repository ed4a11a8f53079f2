"""Results of a circuit whose last gates are not simulated, from other results of the rest."""
