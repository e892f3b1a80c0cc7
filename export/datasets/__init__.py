"""Users' tables, read once for every trainer."""
