"""From an ONNX graph to a program of integer operators, with the error that this adds."""
