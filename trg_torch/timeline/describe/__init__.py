"""Describe: from frames to features at many time scales. Labels play no part."""
