"""Models of the visual system: HDR-VDP-2 and HDR-VQM."""
