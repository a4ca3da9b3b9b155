"""The arrays that hold a stored wavefield, each with the kernel code that writes and reads it."""
