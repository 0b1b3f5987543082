"""Fetching from publishers' APIs: one module per source over one HTTP client."""
