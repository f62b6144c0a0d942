"""Design for a noisy plant: estimate it, tighten the target until it is met, and voice doubts."""
