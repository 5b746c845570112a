"""Tables to text, HTML, LaTeX, Markdown and figures."""
