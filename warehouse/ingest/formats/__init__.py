"""Turning bytes into tables, and cells into values, however a file was saved."""
