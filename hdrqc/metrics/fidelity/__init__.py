"""Metrics of signal and information fidelity: the PSNR and VIF families."""
