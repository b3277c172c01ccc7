"""What real rooms add to where the devices are and what is known of them, one effect a file."""
