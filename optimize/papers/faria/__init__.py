"""The chance-constrained model of Faria 2019."""
