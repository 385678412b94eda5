"""The release. The protocol and each file format have versions of their own."""

__version__ = "0.2.0"
