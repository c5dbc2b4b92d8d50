"""The experiments of van Leeuwen and Herrmann's paper, behind `distwri reproduce`."""
