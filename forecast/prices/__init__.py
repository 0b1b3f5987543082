"""Models of market prices and activation."""
