"""VMAF and CAMBI, through libvmaf."""
