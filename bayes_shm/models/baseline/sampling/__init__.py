"""The baseline's own samplers: exact draws where the model is conjugate, and Gibbs sampling elsewhere."""
