"""Frozen Gaussian beams, with the inchworm or Dyson series between pairs."""
