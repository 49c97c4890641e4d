"""The user's model: importing its code, fingerprinting it, and packing it for the workers."""
