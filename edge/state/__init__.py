"""Saved state: its layout, its two slots on flash, and its migration to new bundles and formats."""
