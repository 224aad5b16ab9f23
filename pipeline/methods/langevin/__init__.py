"""Wigner-Langevin trajectories: points of the Wigner function, under friction and quantum noise.

    m ẍ = −V′(x) + F′(x) [ζ(t) − 2ε ∫₀ᵗ Γ(t − s) Ḟ(s) ds − 2ε Γ(t) F(x₀)]
    ⟨ζ(t) ζ(s)⟩ = ε² Re B̃(t − s)

A relaxed start drops the last term. This is exact for quadratic V and linear F. Otherwise it lacks
the Moyal terms, the first of which is ε² V‴ ∂³W/∂p³ / 24. Classical noise has 2ε Γ(t − s)/β in the
place of ε² Re B̃(t − s).

Schmid, J. Low Temp. Phys. 49, 609 (1982); Ford, Lewis and O'Connell, Phys. Rev. A 37, 4419 (1988).

    the scheme of every task    solver, settings, budget, sampling
    before the rounds           preparation, survey, forces, baths, noise
    a start from equilibrium    thermal_start, wells, boltzmann
    running trajectories        launching, tracer
    densities                   dynamics, histograms, accumulation
    averages                    averages; correlation, kicks; spectrum, lagged, lineshape; rate,
                                crossing; transport
    the method's own error      own_error, moyal, hopping, operator_errors
"""
