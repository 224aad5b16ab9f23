"""Herman-Kluk trajectories, and the inchworm equation between pairs of them."""
