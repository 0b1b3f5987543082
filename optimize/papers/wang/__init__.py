"""The capacity ratios and rolling dispatch of Wang 2022."""
