"""Cross-validation of what would be deployed."""
