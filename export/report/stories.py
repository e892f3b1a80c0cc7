"""The former name of `export.report.monitors`."""

from export.report.monitors import MonitorReport

__all__ = ["MonitorReport"]
