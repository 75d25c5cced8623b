"""The papers' tables, and speed."""
