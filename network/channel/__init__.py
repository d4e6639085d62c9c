"""Addressed randomness, the radio's constants, path loss, shadowing and fading."""
