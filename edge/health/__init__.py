"""From timed readings to a health index, its warnings and its alarms."""
