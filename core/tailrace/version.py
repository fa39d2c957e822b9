__version__ = "0.1.0"

# Raised by any change that alters the digits a seed gives. A stored job is only ever continued
# under the value it began with, so that one estimate never mixes two algorithms.
NUMERICS = 4
