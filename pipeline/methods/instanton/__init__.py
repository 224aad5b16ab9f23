"""Rates at any temperature by semiclassical theory, which is good where the barrier is high.

Below the crossover temperature T₀ = ελ/2π the rate is that of the instanton, a periodic orbit in
imaginary time. Above it, it is Wolynes'. An error function joins the two, and a depopulation
factor serves for weak friction. `kernels/instanton/` has the equations, and Hänggi, Talkner and
Borkovec, Rev. Mod. Phys. 62, 251 (1990), review them.
"""
