"""What every layer needs and none owns: errors, files, caches, threads and jobs. No science."""
