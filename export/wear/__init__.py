"""Wear laws, and the models that scale them to a known life."""
