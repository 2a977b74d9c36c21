"""Neuropixels probes, and the recordings that SpikeGLX makes of them."""
