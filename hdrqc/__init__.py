"""HDR video quality in display light."""
