"""Reading a control run that was made without Tailrace: its restart files, and its rows."""
