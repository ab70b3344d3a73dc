"""The local mathematics of an agent: costs, constraints, perturbations and step sizes."""
