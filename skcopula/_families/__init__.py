"""What copulas and margins have in common. Private."""
