"""What the two blind OFDMA receivers share: the search, and all that follows from the offsets."""
