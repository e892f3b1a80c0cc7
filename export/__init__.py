"""What runs on the workstation: training, lowering and reports. Its interface is the command line."""

import os

# onnxruntime reports to its maker unless this is set before its first import, by anyone.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__all__: list[str] = []
