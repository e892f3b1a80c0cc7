"""The laws of wear, and the anchors that scale them."""
