"""Charging sessions from the exports of chargers and their operators."""
