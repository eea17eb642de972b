"""USB readers that type a card number as a keyboard does, read through evdev."""
