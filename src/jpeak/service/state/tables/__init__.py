"""The only writers of the tables. A function that writes runs in its caller's transaction, unless it says otherwise."""
