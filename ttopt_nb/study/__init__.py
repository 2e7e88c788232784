"""What the experiment scripts share. Private."""
