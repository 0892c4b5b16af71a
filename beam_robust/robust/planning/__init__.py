"""From a user's options to a plan: every size that an engine needs."""
