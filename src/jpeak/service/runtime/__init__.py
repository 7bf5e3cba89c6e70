"""What every running part uses: the log, threads, counters and sockets."""
