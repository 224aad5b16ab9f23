"""Frozen Gaussian (Herman-Kluk) beams, with the inchworm or Dyson series between pairs.

The state is split into Gaussians ψ_k that follow classical paths in V + κF², each with its action
and a prefactor from its monodromy matrix. The bath enters through the Feynman-Vernon influence
functional of two paths:

    ρ(x, x′) = Σ_kl w_k w_l ϱ_kl ψ_k(x) ψ_l*(x′),        ϱ_kl = exp(−A_k − A_l* + C_kl)

where A and C are double integrals of F B̃ F. The inchworm equation sums ϱ to a finite order instead.
ϱ has low rank, so only the pairs of a few landmark beams are solved.

`preparation.py` fixes what all rounds share, from the pilot beams of `survey.py`. `graph.py` lays
out one round, and `refinement.py` reads its errors. `forecast.py` gives the method's own error.

Wang, Yang and Cai, Quantum 9, 1667 (2025); Herman and Kluk, Chem. Phys. 91, 27 (1984).
"""
