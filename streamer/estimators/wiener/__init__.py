"""The multichannel Wiener filter of Dowell et al., and its comparison cases."""
