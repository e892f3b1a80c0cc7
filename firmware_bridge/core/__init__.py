"""The C99 twin of the integer engine, and its Python binding."""
