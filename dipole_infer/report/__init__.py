"""Results for people: text, LaTeX, figures, sky maps and the HTML page."""
