"""Random trajectories through measurements and noise, each of them a Gaussian state."""
