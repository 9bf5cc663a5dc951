"""The Fay-Herriot model: y_d = x_d' b + u_d + e_d, with independent area effects."""
