"""Files and messages out."""
