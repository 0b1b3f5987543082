"""Joint sampling of prices and fleet boundaries, and scenario reduction."""
