"""Price and volume bids for known sessions (van der Linden et al. 2018, Romero et al. 2021)."""
