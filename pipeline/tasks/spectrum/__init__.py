"""The task of `spectrum`: the Fourier transform of a correlation function in equilibrium."""
