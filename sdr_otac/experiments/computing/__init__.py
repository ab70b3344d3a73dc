"""Computing over the air: chosen radios send vectors, and one reads a function of them."""
