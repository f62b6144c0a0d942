"""The Riccati search, the mean QP and the covariance SDP: arrays in, arrays out."""
