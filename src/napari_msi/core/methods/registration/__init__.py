"""Placing one picture of a tissue on another. Places are rows and columns, whole at centres."""
