"""The radio network and its drops. It knows no algorithm."""
