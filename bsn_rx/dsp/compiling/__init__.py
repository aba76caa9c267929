"""What stands behind `jit`: the cache on disk, the wait for a compile, and its shortening."""
