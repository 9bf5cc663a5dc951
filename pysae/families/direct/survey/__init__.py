"""From survey records to the direct estimates and variances that area-level models take."""
