"""The stochastic model predictive control of Thrän 2025."""
