"""What every part uses: errors, tasks, memory, progress and compiling."""
