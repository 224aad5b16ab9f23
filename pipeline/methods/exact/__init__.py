"""The closed solution for a quadratic potential with linear couplings.

Particle and baths obey linear equations, so z = (x, p) becomes M z + shift + Gaussian noise of
covariance Σ, and any initial state follows from its characteristic function:

    ⟨exp(i k·z)⟩_t = ⟨exp(i k·Mz)⟩_0 exp(i k·shift − k·Σk/2)

Ford, Kac and Mazur, J. Math. Phys. 6, 504 (1965). In equilibrium z(t) is a Gaussian process, which
the susceptibility fixes by the fluctuation-dissipation theorem. `resonance.py` has the one other
problem that needs no approximation: the decay of a metastable well without a bath.
"""
