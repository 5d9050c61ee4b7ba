"""Execute notebooks with parameters, and report on them."""
