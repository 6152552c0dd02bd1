"""From option quotes to each expiry's forward and smile."""
