"""What the tests share. Signals here are written without the module under test."""
