"""What a recording holds, and why it gives no frames."""
