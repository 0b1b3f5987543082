"""Names of market series and products. Up means consuming less.

A series of the market's default service has its plain name. Any other service adds its own: `reserve_up_non_spin`.
"""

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
PROCURED = {RESERVE_UP: "procured_up", RESERVE_DOWN: "procured_down", RESERVE_SYMMETRIC: "procured_symmetric"}
"""The MW that each product's auction bought in all, where its publisher says."""
PER_SERVICE = (*RESERVES, *ACTIVATIONS, *PROCURED.values())

UPWARD = (RESERVE_UP, RESERVE_SYMMETRIC)
DOWNWARD = (RESERVE_DOWN, RESERVE_SYMMETRIC)
UP, DOWN = "up", "down"
SIDES = {UP: UPWARD, DOWN: DOWNWARD}
ACTIVATION = {UP: ACTIVATION_UP, DOWN: ACTIVATION_DOWN}

KW_PER_MW = 1000.0


def of_service(series: str, service: str) -> str:
    """The name of a service's series. No service has an underscore, so `split` undoes this."""
    return f"{series}_{service.replace('-', '_')}" if service else series


def split(name: str) -> tuple[str, str]:
    """The plain series and the service, which is empty for a plain name."""
    for series in PER_SERVICE:
        if name.startswith(f"{series}_"):
            return series, name[len(series) + 1 :].replace("_", "-")
    return name, ""


def plain(name: str) -> str:
    return split(name)[0]


def beside(name: str, series: str) -> str:
    """Another series of the same service."""
    return of_service(series, split(name)[1])


def serves(product: str, side: str) -> bool:
    """Whether a reserve product of any service is held in a direction."""
    return plain(product) in SIDES[side]


def activation_of(product: str, side: str) -> str:
    return beside(product, ACTIVATION[side])
