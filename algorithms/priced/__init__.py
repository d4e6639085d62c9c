"""The algorithm `priced`, in which cells pay for the interference that they cause."""
