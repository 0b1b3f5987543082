"""Products, rules, bids and their clearing."""
