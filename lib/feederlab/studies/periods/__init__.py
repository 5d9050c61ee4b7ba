"""What the studies over several periods share."""
