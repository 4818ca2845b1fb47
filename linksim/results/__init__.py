"""What is measured in a slot, and the result that the slots add up to."""
