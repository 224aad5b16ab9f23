"""The stochastic Liouville equation: the whole Dyson series, summed on a grid by noise.

The Feynman-Vernon influence functional is the mean of a phase over complex Gaussian noise u, v:

    ρ = mean |ψ₁⟩⟨ψ₂|,        i ∂ψ₁/∂t = (H/ε + (u + v) F) ψ₁,        ψ₂ likewise with (u − v)*

Each ψ moves by Strang splitting. The variance grows exponentially with friction × time.

`grid_search.py` finds a grid that holds the run, `calibration.py` refines it and the time step on a
few samples, and `sampling.py` then adds samples. `forecast.py` foresees what they will need.

Stockburger and Grabert, Phys. Rev. Lett. 88, 170407 (2002).
"""
