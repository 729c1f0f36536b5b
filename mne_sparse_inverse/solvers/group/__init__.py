"""The sources that many people share, and each person's signals at them."""
