"""Cramér-Rao bounds and error analyses, one module a paper."""
