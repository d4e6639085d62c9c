"""Offloading, subchannel and power allocation in multi-cell OFDMA networks."""
