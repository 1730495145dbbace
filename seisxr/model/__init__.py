"""The data model: time, channels, collections and the values that describe them."""
