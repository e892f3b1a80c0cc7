"""The regression methods of `train surrogate`. Each fits scaled data, and can write itself as ONNX."""
