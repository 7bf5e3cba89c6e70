"""What people read: the sentences of a result, the PDF and the terminal summary."""
