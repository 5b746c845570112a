"""Where the table lies among the lines of a text file or a worksheet."""
