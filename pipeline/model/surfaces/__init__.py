"""The model of a problem whose operators are matrices: several surfaces, bare levels, or momenta.

H = p²/2m + V(x, p, t) + Σ [κF² + F B + H_bath],    with V and each F Hermitian (S, S)

hamiltonian     a static H: its families of coupled surfaces, and its levels on a grid
sheets          its adiabatic surfaces as a whole, which size boxes and grids
waves, initial  the initial state
equilibrium     which surfaces a steady state fills
model, build    all of that together
"""
