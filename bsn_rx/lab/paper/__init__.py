"""The study of Alevizos and Bletsas, on their own symbol-level model."""
