"""From potentials to sources: regularised fits, selection and denoising."""
