"""The schemes of the papers, and the decoders that they share."""
