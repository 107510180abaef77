"""The paper's scheme behind `Binned`."""
