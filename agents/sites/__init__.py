"""The places in which a household acts: a simulation of its assets, or a real home."""
