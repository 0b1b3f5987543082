"""Files in: recognising, checking and storing them."""
