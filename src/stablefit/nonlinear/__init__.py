"""Block-oriented models: static curves before, after and around a stable linear part."""
