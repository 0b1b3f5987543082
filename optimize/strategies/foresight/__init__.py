"""Planning real vehicles with foresight, for the `perfect-foresight` reference."""
