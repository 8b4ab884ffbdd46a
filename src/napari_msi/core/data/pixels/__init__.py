"""Where pixels lie, and the labels that users give them."""
