"""A user's model: loading its code, fingerprinting it, and packing it for the workers."""
