"""The table of pixels × ions, and what is known of its ions and pixels."""
