"""Playing episodes: planar physics, MuJoCo's C library, the lander, and Gymnasium itself."""
