"""From logs and test data to models and bundles."""
