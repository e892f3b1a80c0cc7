"""Gets monitors onto boards, and their results back."""
