"""The stochastic program behind `fleet` and `energy-only`. docs/models/fleet.md has the maths."""
