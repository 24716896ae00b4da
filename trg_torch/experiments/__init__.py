"""The experiments that `train.py` runs from the files in `configs/`."""
