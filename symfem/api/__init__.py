"""The objects that a problem hands to its user."""
