"""The pilot of `auto`. It sees a model only through the protocol and its observables."""
