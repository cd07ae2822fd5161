"""Recipes for the guest and the stock media. Private: use the `voldlab` package."""
