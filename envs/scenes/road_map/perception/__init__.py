"""What road users see of each other, and the observation that is made of it."""
