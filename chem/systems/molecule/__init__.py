"""The system of a molecule."""
