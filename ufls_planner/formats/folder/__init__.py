"""Read and write a grid as a folder of tables. `grid_folder` is the entry."""
