"""Radios as blocks, on the stock blocks of gr-uhd and gr-soapy."""
