"""The wear of flash memory. Only a flash monitor imports this."""
