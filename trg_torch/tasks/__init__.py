"""What --dataset and --data open."""
