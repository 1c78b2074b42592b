"""The five receivers, and what they share."""
