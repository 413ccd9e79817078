"""Labels, exact angles, and lazy states and operators on registers of any width."""
