"""Events, accounts and the pure fold between them."""
