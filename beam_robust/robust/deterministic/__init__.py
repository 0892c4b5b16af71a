"""Plans that feedback cannot steer, and so need no budget. docs/proofs.md derives each."""
