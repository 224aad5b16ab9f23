"""The task of `solve`: the particle's state and observables against time."""
