"""From one logged trajectory to a signed, exactly checked safety certificate."""
