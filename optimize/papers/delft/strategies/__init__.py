"""The papers' five ways to choose bid prices."""
