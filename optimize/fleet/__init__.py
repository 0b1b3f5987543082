"""The aggregate model behind `fleet`, `energy-only` and `perfect-foresight`. docs/models/fleet.md has the maths."""
