"""The site, the optical channel, its noise and the Cramér-Rao bound."""
