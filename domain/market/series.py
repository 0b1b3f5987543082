"""Names of market series and products. Up means consuming less."""

ENERGY = "energy"  # day-ahead price per MWh
IMBALANCE = "imbalance"  # per MWh
RESERVE_UP = "reserve_up"  # reserve prices are per MW per hour
RESERVE_DOWN = "reserve_down"
RESERVE_SYMMETRIC = "reserve_symmetric"
ACTIVATION_UP = "activation_up"  # activation is a share of the award, 0 to 1
ACTIVATION_DOWN = "activation_down"

RESERVES = (RESERVE_UP, RESERVE_DOWN, RESERVE_SYMMETRIC)
ACTIVATIONS = (ACTIVATION_UP, ACTIVATION_DOWN)
PRODUCTS = (ENERGY, *RESERVES)
SERIES = (ENERGY, IMBALANCE, *RESERVES, *ACTIVATIONS)

UPWARD = (RESERVE_UP, RESERVE_SYMMETRIC)
DOWNWARD = (RESERVE_DOWN, RESERVE_SYMMETRIC)
UP, DOWN = "up", "down"

KW_PER_MW = 1000.0
