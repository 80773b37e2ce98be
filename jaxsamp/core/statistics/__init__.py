"""What the ready-made statistics are built from."""
