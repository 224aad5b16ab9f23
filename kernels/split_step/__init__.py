"""The stochastic Liouville equation on a grid."""
