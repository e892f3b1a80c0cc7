"""The hybrid delamination monitor of Murgia et al. (2024): a physics index and a regression, combined."""
