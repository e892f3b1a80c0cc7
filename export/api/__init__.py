"""The Python API. What `export.__all__` names is public; these modules are not."""
