"""The task of `transport`: drift and diffusion through a periodic potential."""
