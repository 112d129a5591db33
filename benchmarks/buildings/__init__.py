"""Random buildings, rendered with Radiance, and the product's scores in them."""
