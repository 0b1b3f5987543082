"""One module per publisher's API."""
