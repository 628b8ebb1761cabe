"""Fertility for every district, by borrowing strength from the others."""
