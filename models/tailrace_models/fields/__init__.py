"""Fields on a periodic line, as equations for the values u1, u2, ... on a grid."""
