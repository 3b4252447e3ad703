"""The factor-augmented smoothing model of Gao, Shang and Yang."""
