"""The variational autoencoder."""

from napari_msi.core.methods.vae.model import VAE as VAE
