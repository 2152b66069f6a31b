"""Frozen records with units in their field names. They import nothing from the other layers."""
