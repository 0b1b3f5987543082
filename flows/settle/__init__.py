"""Settlement of stored runs: what happened on a day, one day's bill, and the pass over the live days."""
