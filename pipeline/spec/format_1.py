"""The fields that stores of format 1 write even at their defaults. Never add to this table."""

FORMAT_1_FIELDS = {
    "Spec": "kind",
    "Problem": "initial mass parameters",
    "Bath": "coupling counter_term",
    "Ohmic": "s cutoff",
    "SpectralDensity": "omega_min",
    "Gaussian": "centre momentum width",
    "Eigenstate": "n potential",
    "Thermal": "beta temperature potential",
    "Superposition": "amplitudes",
    "Mixture": "weights",
    "Beams": "seed",
    "BeamMethod": "order pairs beams max_beams max_landmarks",
    "SplitStep": "seed max_samples",
    "Output": "regions expectations momentum_density density_matrix wigner",
    "Request": "output",
}
