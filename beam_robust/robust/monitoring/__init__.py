"""What a monitor is made of: its queues, its counts with or without a window, and its parts."""
