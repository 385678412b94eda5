"""A microgrid's central entity: it runs ADMM among its households, or asks a surrogate."""
