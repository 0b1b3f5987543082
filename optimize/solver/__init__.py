"""All that knows a solver. Nothing is imported here, so that dispatch starts without Pyomo."""
