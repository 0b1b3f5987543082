"""Price and volume bids for known sessions (van der Linden et al. 2018, Romero et al. 2021).

| Modules | Job |
|---|---|
| `instance`, `vehicles`, `offers`, `tariff` | The problem as arrays |
| `model`, `purchase`, `exact` | The model in Pyomo, and its use for a small fleet |
| `program`, `fleet_program` | The same model for given prices, as arrays for HiGHS |
| `relaxation`, `rounding`, `search`, `sharing`, `solve` | The steps of the search |
| `auction_bound` | A large fleet's lower bound |
| `solution` | Scoring a schedule, and its plan |
| `strategies` | The five ways to choose prices |
"""
