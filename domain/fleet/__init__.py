"""What vehicles can do, alone and together."""
