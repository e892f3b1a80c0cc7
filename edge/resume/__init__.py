"""Resumes monitors from a state folder, migrates them to new bundles, and keeps the folder up to date."""
