"""Processes that can be killed and never outlive their parent, and what they print."""
