"""What runs on the workstation: training, lowering and reports. Its interface is the command line."""

__all__: list[str] = []
