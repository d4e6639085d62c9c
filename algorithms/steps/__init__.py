"""What algorithms share: assignment, water-filling, power control, stabilisers, settling."""
